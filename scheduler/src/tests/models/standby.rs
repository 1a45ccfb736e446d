//! The standby protocol, with every worker in a closure. Loom has no timeouts, so no tick can make
//! up for a lost call.

use super::{Queue, model};
use crate::job::{CountLatch, OnceLatch, block_until};
use crate::registry::sleep::Taker;
use crate::registry::standby::Limits;
use crate::registry::standby::roles::{Awaited, Pool, Role, Roles};
use loom::sync::atomic::AtomicUsize;
use loom::thread::{self, JoinHandle};
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

struct Busy {
    roles: Roles,
    futures: Queue,
    /// What the future with each number does.
    poll: fn(&Busy, usize),
    polls: AtomicUsize,
    unfinished: CountLatch,
    second_ran: OnceLatch,
    threads: Mutex<Vec<JoinHandle<()>>>,
    this: Weak<Self>,
}

impl Pool for Busy {
    fn has_ready_futures(&self) -> bool {
        self.futures.has_job()
    }

    fn all_workers_in_closures(&self) -> bool {
        true
    }

    fn summon_worker(&self, _: Duration) -> Taker {
        Taker::None
    }

    fn progress(&self) -> u64 {
        0
    }

    fn start_thread(&self, role: Role) -> io::Result<()> {
        let pool = self.this.upgrade().unwrap();
        let thread = thread::spawn(move || pool.roles.run_thread(&*pool, role));
        self.threads.lock().unwrap().push(thread);
        Ok(())
    }

    fn wake_workers(&self) {}

    /// A call stands for the second future.
    fn run_call(&self) {
        (self.poll)(self, 1);
        // SAFETY: as for a future.
        unsafe { CountLatch::decrement(&self.unfinished, 1) };
    }

    fn poll_futures(&self) {
        while self.futures.take() {
            (self.poll)(self, self.polls.fetch_add(1, Relaxed));
            // SAFETY: each future owns one of the count, and the `Arc` keeps the latch valid.
            unsafe { CountLatch::decrement(&self.unfinished, 1) };
        }
    }
}

/// Waits for two futures or calls to end, and returns how many threads that took.
fn run(futures: usize, limit: usize, poll: fn(&Busy, usize)) -> usize {
    let pool = Arc::new_cyclic(|this| Busy {
        roles: Roles::new(Limits {
            keep_alive: Duration::ZERO,
            polling: limit,
            blocked: 1,
            replaces_stuck: false,
        }),
        futures: Queue::default(),
        poll,
        polls: AtomicUsize::new(0),
        unfinished: CountLatch::new(2),
        second_ran: OnceLatch::new(),
        threads: Mutex::default(),
        this: Weak::clone(this),
    });
    for _ in 0..futures {
        pool.futures.push();
        pool.roles.notify(&*pool);
    }
    block_until(&pool.unfinished);
    pool.roles.dismiss();
    let threads = std::mem::take(&mut *pool.threads.lock().unwrap());
    let count = threads.into_iter().map(|t| t.join().unwrap()).count();
    assert_eq!(pool.roles.census().threads, 0);
    count
}

#[test]
fn a_future_is_not_lost_while_a_thread_changes_its_role() {
    for limit in [1, 2] {
        model(3, move || assert!(run(2, limit, |_, _| ()) <= limit));
    }
}

#[test]
fn a_thread_that_blocks_is_replaced() {
    fn first_waits_for_second(pool: &Busy, future: usize) {
        if future == 0 {
            pool.roles.block(pool, Awaited::Future);
            block_until(&pool.second_ran);
            pool.roles.unblock(pool, Awaited::Future);
        } else {
            // SAFETY: only this future sets it, and the `Arc` keeps it valid.
            unsafe { OnceLatch::set(&pool.second_ran) };
        }
    }
    model(3, || assert_eq!(run(2, 1, first_waits_for_second), 2));
}

#[test]
fn a_call_runs_although_its_waiter_has_filled_the_limit() {
    fn future_waits_for_call(pool: &Busy, number: usize) {
        if number == 0 {
            pool.roles.block(pool, Awaited::Future);
            assert_eq!(pool.roles.notify_call(pool), Taker::Coming);
            block_until(&pool.second_ran);
            pool.roles.unblock(pool, Awaited::Future);
        } else {
            // SAFETY: only the call sets it, and the `Arc` keeps it valid.
            unsafe { OnceLatch::set(&pool.second_ran) };
        }
    }
    model(3, || assert_eq!(run(1, 1, future_waits_for_call), 2));
}
