//! A producer, several workers and a consumer, joined by bounded channels.
//!
//! It finds the number up to a limit whose Collatz sequence is longest. A full channel suspends the
//! stage before it, so memory stays flat whatever the limit. A stage ends when its input closes.

use async_channel::{Receiver, Sender, bounded};
use std::cmp::Reverse;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::process::ExitCode;
use ts_scheduler::{JoinError, block_on, current_num_threads, spawn_future};

/// A poll is never preempted, so a batch is kept short.
const BATCH: u32 = 500;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sequence {
    steps: u32,
    /// Of two equally long sequences, the one that starts lower wins.
    start: Reverse<u32>,
}

fn collatz(start: u32) -> Sequence {
    let (mut n, mut steps) = (u64::from(start), 0);
    while n != 1 {
        n = if n % 2 == 0 { n / 2 } else { 3 * n + 1 };
        steps += 1;
    }
    let start = Reverse(start);
    Sequence { steps, start }
}

async fn produce(limit: u32, batches: Sender<RangeInclusive<u32>>) {
    for first in (1..=limit).step_by(BATCH as usize) {
        let last = limit.min(first.saturating_add(BATCH - 1));
        if batches.send(first..=last).await.is_err() {
            break;
        }
    }
}

async fn work(batches: Receiver<RangeInclusive<u32>>, results: Sender<Option<Sequence>>) {
    while let Ok(batch) = batches.recv().await {
        if results.send(batch.map(collatz).max()).await.is_err() {
            break;
        }
        // An `await` that is ready at once gives no other future a turn.
        ts_scheduler::task::yield_now().await;
    }
}

async fn consume(results: Receiver<Option<Sequence>>) -> Option<Sequence> {
    let mut longest = None;
    while let Ok(result) = results.recv().await {
        longest = longest.max(result);
    }
    longest
}

async fn longest_up_to(limit: NonZeroU32) -> Result<Sequence, JoinError> {
    let workers = current_num_threads();
    let (batch_sender, batches) = bounded(4 * workers);
    let (result_sender, results) = bounded(4 * workers);

    let mut stages = vec![spawn_future(produce(limit.get(), batch_sender))];
    // `repeat_n` gives away the originals last. A sender kept here would hold its channel open.
    for (input, output) in std::iter::repeat_n((batches, result_sender), workers) {
        stages.push(spawn_future(work(input, output)));
    }
    let longest = spawn_future(consume(results)).await?;

    // A stage that panicked has dropped its batch, so the result counts only if none did.
    for stage in stages {
        stage.await?;
    }
    Ok(longest.expect("the limit is at least 1"))
}

fn main() -> Result<ExitCode, JoinError> {
    let mut arguments = std::env::args_os().skip(1);
    let limit = arguments.next().unwrap_or("1000000".into());
    let (Ok(limit), None) = (limit.to_string_lossy().parse(), arguments.next()) else {
        eprintln!("usage: pipeline [LIMIT], a number from 1 to {}", u32::MAX);
        return Ok(ExitCode::from(2));
    };
    let Sequence { steps, start } = block_on(longest_up_to(limit))?;
    println!("{} takes {steps} steps to reach 1", start.0);
    Ok(ExitCode::SUCCESS)
}
