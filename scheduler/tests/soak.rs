//! A seeded stress test of everything at once, on more workers than cores.
//!
//! `TS_SOAK_SECONDS` says how long it runs, 3 by default. `TS_SOAK_SEED` is the first round's seed.
//! A seed fixes the program, but not the interleaving.
#![cfg(not(ts_loom))]

use fastrand::Rng;
use rayon::prelude::*;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};
use testkit::Watchdog;
use ts_scheduler::{self as ts, Policy, Priority, ThreadPool, ThreadPoolBuilder, block_on};
use tsiter::prelude::*;

/// What one round has made and what came of it.
#[derive(Default)]
struct Ledger {
    made: AtomicUsize,
    dropped: AtomicUsize,
    /// Steps that were dropped without having run, though nothing may cancel them.
    lost: AtomicUsize,
    /// Taken on every kind of thread, and held across isolated forks.
    lock: Mutex<()>,
}

/// One node of a random program.
struct Step {
    rng: Rng,
    depth: u32,
    /// An isolated thread polls no futures and takes no broadcasts, so waiting for them could hang.
    isolated: bool,
    /// Whether it may be dropped now.
    excused: bool,
    ledger: Arc<Ledger>,
}

impl Drop for Step {
    fn drop(&mut self) {
        self.ledger
            .lost
            .fetch_add(usize::from(!self.excused), SeqCst);
        self.ledger.dropped.fetch_add(1, SeqCst);
    }
}

struct Expected;

thread_local! {
    /// What pools with `inherit` carry.
    static TAG: Cell<u64> = const { Cell::new(0) };
}

fn with_tag<R>(tag: u64, body: impl FnOnce() -> R) -> R {
    let outer = TAG.replace(tag);
    let _restore = testkit::OnDrop::new(|| TAG.set(outer));
    body()
}

/// Whether the current pool has `inherit`. Those are the pools with an odd number of workers.
fn inherits() -> bool {
    ts::current_num_threads() % 2 == 1
}

impl Step {
    fn new(rng: Rng, depth: u32, isolated: bool, ledger: &Arc<Ledger>) -> Self {
        ledger.made.fetch_add(1, SeqCst);
        Self {
            rng,
            depth,
            isolated,
            excused: false,
            ledger: Arc::clone(ledger),
        }
    }

    fn child(&mut self) -> Self {
        Self::new(self.rng.fork(), self.depth - 1, self.isolated, &self.ledger)
    }

    fn children(&mut self) -> Vec<Self> {
        (0..self.rng.u32(1..5)).map(|_| self.child()).collect()
    }

    fn run(mut self) {
        self.excused = true;
        if self.depth == 0 {
            let n = self.rng.u32(..14);
            return assert_eq!(leaves(n), 1 << n);
        }
        match self.rng.u32(..if self.isolated { 13 } else { 18 }) {
            1 if self.rng.bool() => self.run_a_loop(),
            0 | 1 => {
                let (a, b) = (self.child(), self.child());
                ts::join(|| a.run(), || b.run());
            }
            2 => ts::scope(|s| {
                self.children()
                    .into_iter()
                    .for_each(|c| s.spawn(|s| c.run_in(s)))
            }),
            3 => ts::in_place_scope_fifo(|s| {
                self.children()
                    .into_iter()
                    .for_each(|c| s.spawn_fifo(|_| c.run()));
            }),
            4 => {
                let (a, b) = (self.child(), self.child());
                ts::spawn(|| a.run());
                ts::spawn_fifo(|| b.run());
                ts::yield_now();
            }
            5 => {
                self.isolated = true;
                ts::isolate(|| self.children().into_iter().for_each(Self::run));
            }
            6 => {
                let (a, b, failing) = (self.child(), self.child(), self.rng.u32(1..4));
                let side = |step: Self, fails: bool| {
                    step.run();
                    if fails {
                        resume_unwind(Box::new(Expected));
                    }
                };
                let both = || ts::join(|| side(a, failing & 1 != 0), || side(b, failing & 2 != 0));
                assert!(
                    catch_unwind(AssertUnwindSafe(both))
                        .unwrap_err()
                        .is::<Expected>()
                );
            }
            7 if self.rng.u32(..8) == 0 => {
                let (pool, child) = (random_pool(&mut self.rng, 2), self.child());
                pool.install(|| child.run());
                if self.rng.bool() {
                    pool.shutdown();
                }
            }
            7 | 8 => drop(ts::spawn_future(self.child().run_async())),
            9 if self.rng.u32(..4) == 0 => self.pass_on_a_tag(),
            9 => {
                let child = self.child();
                block_on(ts::spawn_compute(|| child.run())).unwrap();
            }
            10 if self.rng.u32(..8) == 0 => descend(self.rng.u32(..100), &mut self.rng),
            10 => self.fork_under_lock(),
            11 => {
                let priority =
                    [Priority::Low, Priority::Normal, Priority::High][self.rng.usize(..3)];
                ts::with_priority(priority, || (ts::checkpoint(), self.child().run()));
            }
            12 if self.rng.u32(..4) == 0 => self.outlast_a_token(),
            12 => self.cancel_a_tree(),
            13 if self.rng.u32(..16) == 0 => block_on(self.flood_of_block_on()),
            // Rare, since a call that is buried under a waiter costs a second.
            13 if self.rng.u32(..256) == 0 => self.queue_for_async_lock(),
            15 => ts::scope(|s| {
                self.children()
                    .into_iter()
                    .for_each(|c| s.spawn_future(c.run_async()))
            }),
            14 => {
                let children = Mutex::new(self.children());
                let next = || children.lock().unwrap().pop();
                ts::broadcast(|_| std::iter::from_fn(next).for_each(Self::run));
            }
            _ => check(block_on(ts::spawn_future(self.child().run_async()))),
        }
    }

    /// One of `tsiter`'s, or a split as the stand-in makes it for one of rayon's.
    fn run_a_loop(&mut self) {
        let (mut steps, limit) = (self.children(), self.rng.usize(1..4));
        match self.rng.u32(..3) {
            0 => (steps.into_par_iter().adaptive().max_workers(limit)).for_each(Self::run),
            1 => tsiter::map_in_order(steps, limit, Self::run, drop),
            _ => {
                let (last, run_all) = (steps.split_off(1), |steps: Vec<Self>| {
                    steps.into_iter().for_each(Self::run)
                });
                ts::stand_in::splitting::join_halves(|_| run_all(steps), |_| run_all(last));
            }
        }
    }

    /// Through a handle, with other work in between.
    fn pass_on_a_tag(&mut self) {
        let (handle, tag, child) = (ts::Handle::current(), self.rng.u64(..), self.child());
        let check_tag = move || assert!(!inherits() || TAG.get() == tag);
        let fork = || {
            ts::join(
                || (child.run(), check_tag()),
                || (ts::spawn(check_tag), check_tag()),
            )
        };
        with_tag(tag, || handle.install(fork));
        if self.rng.u32(..16) == 0 {
            assert!(handle.stats().to_string().starts_with("workers"));
        }
    }

    /// Other threads block on the lock meanwhile, all the workers perhaps.
    fn fork_under_lock(&mut self) {
        let (_held, depth) = (self.ledger.lock.lock().unwrap(), self.rng.u32(..8));
        ts::isolate(|| match self.rng.u32(..3) {
            0 => assert_eq!(leaves(depth), 1 << depth),
            1 => ts::scope(|s| (0..depth).for_each(|_| s.spawn(|_| _ = leaves(3)))),
            _ => assert_eq!(block_on(ts::spawn_compute(|| leaves(4))).unwrap(), 16),
        });
    }

    /// Closures and futures that each block on one lock, on top of each other perhaps.
    fn queue_for_async_lock(&mut self) {
        let mutex = tokio::sync::Mutex::new(0);
        let take_turn = |leaf: Self| {
            block_on(async {
                let mut holders = mutex.lock().await;
                leaf.run_async().await;
                *holders += 1;
            });
        };
        let mut leaf = || Self::new(self.rng.fork(), 0, false, &self.ledger);
        ts::scope(|s| {
            for _ in 0..4 {
                let (a, mut b) = (leaf(), leaf());
                // A future may be cancelled with its pool.
                b.excused = true;
                s.spawn(|_| take_turn(a));
                s.spawn_future(async { take_turn(b) });
            }
        });
        assert!((4..=8).contains(&mutex.into_inner()));
    }

    /// Cancels a tree of forks, spawns and futures from one of its leaves.
    fn cancel_a_tree(&mut self) {
        fn tree(mut step: Step, token: &ts::CancelToken) {
            if step.depth == 0 {
                // The destructor forks during the unwind, right after joins that took the fast path.
                let _forks = testkit::OnDrop::new(|| assert_eq!(leaves(2), 4));
                leaves(6);
                token.cancel();
                return ts::checkpoint();
            }
            let [a, b, detached, future] = [(); 4].map(|()| step.cancellable_child());
            ts::spawn(|| (leaves(6), drop(detached)).1);
            ts::spawn_future(async move { (future, std::future::pending::<()>().await) });
            match step.rng.bool() {
                true => _ = ts::join(|| tree(a, token), || tree(b, token)),
                false => {
                    ts::scope(|s| [a, b].into_iter().for_each(|c| s.spawn(|_| tree(c, token))))
                }
            }
        }
        let (token, mut root) = (ts::CancelToken::new(), self.cancellable_child());
        root.depth = self.rng.u32(..6);
        assert_eq!(token.run(|| tree(root, &token)), Err(ts::Cancelled));
    }

    /// Nothing below may be lost, although a token around it is cancelled.
    fn outlast_a_token(&mut self) {
        let (token, child) = (ts::CancelToken::cooperative(), self.child());
        let outer = ts::CancelToken::new();
        let shielded = || {
            drop(token.clone().drop_guard());
            assert_eq!(leaves(5), 32);
            outer.cancel();
            ts::uncancellable(|| child.run());
        };
        assert!(outer.run(|| token.run(shielded)).is_err());
    }

    fn cancellable_child(&mut self) -> Self {
        let mut child = self.child();
        child.excused = true;
        child
    }

    /// Futures that each block their thread on a child.
    async fn flood_of_block_on(&mut self) {
        let spawn = |_| {
            let leaf = Self::new(self.rng.fork(), 0, false, &self.ledger).run_async();
            ts::spawn_future(async { check(block_on(ts::spawn_future(leaf))) })
        };
        for handle in Vec::from_iter((0..40).map(spawn)) {
            check(handle.await);
        }
    }

    /// Futures that block without telling the pool, for so long that their threads are replaced.
    #[cfg(feature = "tokio")]
    async fn stall_in_place(&mut self) {
        let end = Instant::now() + Duration::from_millis(self.rng.u64(100..400));
        let stall = move || thread::sleep(end.saturating_duration_since(Instant::now()));
        let spawn = |_| {
            let mut step = Self::new(self.rng.fork(), 1, false, &self.ledger);
            step.excused = true;
            ts::spawn_future(async move {
                tokio::task::block_in_place(stall);
                step.run();
            })
        };
        for handle in Vec::from_iter((0..24).map(spawn)) {
            check(handle.await);
        }
    }

    fn run_in<'scope>(mut self, scope: &ts::Scope<'scope>) {
        if self.depth > 0 {
            let child = self.child();
            scope.spawn(|scope| child.run_in(scope));
        }
        self.run();
    }

    fn run_async(mut self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        (self.excused, self.isolated) = (true, false);
        Box::pin(async move {
            if self.depth == 0 {
                return ts::task::yield_now().await;
            }
            let spawn = |child: Self| ts::spawn_future(child.run_async());
            match self.rng.u32(..10) {
                0 | 1 => {
                    for handle in Vec::from_iter(self.children().into_iter().map(spawn)) {
                        check(handle.await);
                    }
                }
                2 => {
                    let handle = spawn(self.child());
                    ts::task::yield_now().await;
                    let abort = handle.abort_handle();
                    match self.rng.bool() {
                        true => handle.abort(),
                        false => abort.abort(),
                    }
                    check(handle.await);
                    assert!(abort.is_finished());
                }
                3 => {
                    let child = self.child();
                    ts::spawn_compute(|| child.run()).await.unwrap();
                }
                4 => assert_eq!(leaves(8), 256),
                7 => {
                    let child = self.child();
                    ts::spawn_blocking(|| child.run()).await.unwrap();
                }
                #[cfg(feature = "tokio")]
                8 if tokio::runtime::Handle::try_current().is_ok() => {
                    let timer = tokio::spawn(tokio::time::sleep(Duration::from_micros(1)));
                    assert!(timer.await.err().is_none_or(|error| error.is_cancelled()));
                    // This future may be on one of tokio's threads now.
                    let mut child = self.child();
                    child.excused = true;
                    let task = match self.rng.u32(..3) {
                        0 => tokio::spawn(async { child.run() }),
                        1 => tokio::task::spawn_blocking(|| child.run()),
                        _ => return child.run(),
                    };
                    assert!(task.await.err().is_none_or(|error| error.is_cancelled()));
                }
                #[cfg(feature = "tokio")]
                9 if self.rng.u32(..128) == 0 => self.stall_in_place().await,
                6 => self.fork_under_lock(),
                5 => {
                    let failing: ts::JoinHandle<()> =
                        ts::spawn_future(async { resume_unwind(Box::new(Expected)) });
                    let error = failing.await.unwrap_err();
                    assert!(error.is_cancelled() || error.into_panic().is::<Expected>());
                }
                _ => drop(ts::spawn_future(async move {
                    (self, std::future::pending::<()>().await)
                })),
            }
        })
    }
}

/// A future may be cancelled with its pool at any time, but must not fail an assertion.
fn check(result: Result<(), ts::JoinError>) {
    assert!(result.as_ref().is_ok() || result.is_err_and(|error| error.is_cancelled()));
}

/// Changes the context under each of so many joins, and at the bottom yields for a helper.
fn descend(levels: u32, rng: &mut Rng) {
    let Some(levels) = levels.checked_sub(1) else {
        let ((ran, has_run), mut rng) = (mpsc::channel(), rng.fork());
        return ts::scope(move |_| {
            in_any_context(&mut rng, |_| ts::spawn_fifo(move || ran.send(()).unwrap()));
            while has_run.try_recv().is_err() {
                ts::yield_local();
            }
        });
    };
    let deeper = || in_any_context(rng, |rng| descend(levels, rng));
    assert_eq!(ts::join(deeper, || leaves(1)), ((), 2));
}

fn in_any_context(rng: &mut Rng, body: impl FnOnce(&mut Rng)) {
    match rng.u32(..4) {
        0 => ts::isolate(|| body(rng)),
        1 => ts::CancelToken::new().run(|| body(rng)).unwrap(),
        2 => ts::with_priority(Priority::High, || body(rng)),
        _ => ts::with_priority(Priority::Normal, || body(rng)),
    }
}

fn leaves(depth: u32) -> u32 {
    if depth == 0 {
        return 1;
    }
    let (a, b) = ts::join(|| leaves(depth - 1), || leaves(depth - 1));
    a + b
}

fn random_pool(rng: &mut Rng, most_workers: usize) -> ThreadPool {
    let workers = rng.usize(1..=most_workers);
    // The stacks that deep nesting needs without segments do not fit in an address space of 32 bits.
    let has_segments = rng.u32(..8) > 0 || usize::BITS < 64;
    let builder = ThreadPoolBuilder::new()
        .num_threads(workers)
        .thread_keep_alive(Duration::from_micros(rng.u64(..2) * 5000))
        .stack_segments(has_segments)
        .stack_size(if has_segments { 1 << 20 } else { 256 << 20 })
        .heavy_fences(rng.bool())
        .policy([Policy::Timestamp, Policy::Lifo, Policy::Fifo][rng.usize(..3)])
        .elimination(rng.bool())
        .standby_threads(rng.usize(..3));
    let builder = match workers % 2 {
        1 => builder.inherit(|| TAG.get(), |&tag, work| with_tag(tag, work)),
        _ => builder,
    };
    #[cfg(feature = "tokio")]
    let builder = if rng.bool() {
        builder.enable_tokio()
    } else {
        builder
    };
    match rng.u32(..4) {
        0 => builder.time_slice(Duration::from_micros(rng.u64(..300))),
        _ => builder,
    }
    .build()
    .unwrap()
}

fn round(seed: u64) -> usize {
    let (mut rng, ledger) = (Rng::with_seed(seed), Arc::<Ledger>::default());
    let pool = random_pool(&mut rng, 12);
    thread::scope(|threads| {
        for _ in 0..3 {
            let (mut rng, pool, ledger) = (rng.fork(), &pool, &ledger);
            threads.spawn(move || {
                for _ in 0..rng.u32(1..12) {
                    let step = Step::new(rng.fork(), rng.u32(1..8), false, ledger);
                    match rng.u32(..4) {
                        0 => pool.install(|| step.run()),
                        1 => pool.spawn(|| step.run()),
                        2 => pool.block_on(step.run_async()),
                        _ => drop(pool.spawn_future(step.run_async())),
                    }
                }
            });
        }
    });
    let handle = pool.handle();
    match rng.u32(..3) {
        0 => pool.shutdown(),
        1 => _ = pool.shutdown_timeout(Duration::from_micros(rng.u64(..2000))),
        _ => drop(pool),
    }
    assert!(block_on(handle.spawn_compute(|| ())).is_err());
    // A step is made while its parent is alive, so this order of reads sees no false balance.
    testkit::wait_until(|| ledger.dropped.load(SeqCst) == ledger.made.load(SeqCst));
    testkit::wait_until(|| handle.stats().live_futures == 0);
    assert_eq!(ledger.lost.load(SeqCst), 0);
    ledger.made.load(SeqCst)
}

#[test]
fn everything_at_once() {
    static SEED: Mutex<u64> = Mutex::new(0);
    // An assertion may fail in a detached job, where nobody would hear of it.
    std::panic::set_hook(Box::new(|panic| {
        _ = std::io::Write::write_fmt(
            &mut std::io::stderr(),
            format_args!("TS_SOAK_SEED={}: {panic}\n", SEED.lock().unwrap()),
        );
        std::process::abort();
    }));
    let setting = |name| {
        std::env::var(name).ok().map(|value: String| {
            value
                .parse()
                .unwrap_or_else(|_| panic!("{name} is no number"))
        })
    };
    let first = setting("TS_SOAK_SEED").unwrap_or_else(|| fastrand::u64(..1 << 48));
    let end = Instant::now() + Duration::from_secs(setting("TS_SOAK_SECONDS").unwrap_or(3));
    let mut steps = 0;
    for seed in first.. {
        *SEED.lock().unwrap() = seed;
        let _watchdog = Watchdog::new(format!("TS_SOAK_SEED={seed}"), Duration::from_secs(60));
        steps += round(seed);
        if Instant::now() >= end {
            return println!("seeds {first} to {seed}: {steps} steps");
        }
    }
}
