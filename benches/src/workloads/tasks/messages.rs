//! Workloads that mostly wake tasks. A message counts its hops, and each returns their total.

use futures_channel::mpsc::{self, Receiver, Sender};
use futures_util::{SinkExt, StreamExt};

use super::spawning::sum;
use crate::runtime::Spawner;

/// The messages that fit between two stages of the pipeline.
const CAPACITY: usize = 16;
const HUNG_UP: &str = "a receiver outlives its sender";

pub(super) async fn ping_pong(spawner: impl Spawner, pairs: u64, round_trips: u64) -> u64 {
    let pair = move || async move {
        let (mut ping, pinged) = mpsc::channel(1);
        let (pong, mut ponged) = mpsc::channel(1);
        let partner = spawner.spawn(relay(pinged, pong));
        let mut hops = 0;
        for _ in 0..round_trips {
            ping.feed(hops + 1).await.expect(HUNG_UP);
            hops = ponged.next().await.unwrap_or(0);
        }
        drop(ping);
        partner.await;
        hops
    };
    sum((0..pairs).map(|_| spawner.spawn(pair()))).await
}

pub(super) async fn pipeline(spawner: impl Spawner, stages: u64, messages: u64) -> u64 {
    let (mut source, mut output) = mpsc::channel(CAPACITY);
    for _ in 0..stages {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        spawner.detach(relay(output, sender));
        output = receiver;
    }
    spawner.detach(async move {
        for _ in 0..messages {
            source.feed(0).await.expect(HUNG_UP);
        }
    });
    output.fold(0, async |total, hops| total + hops).await
}

async fn relay(mut input: Receiver<u64>, mut output: Sender<u64>) {
    while let Some(hops) = input.next().await {
        output.feed(hops + 1).await.expect(HUNG_UP);
    }
}
