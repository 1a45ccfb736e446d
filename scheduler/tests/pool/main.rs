//! The scheduler through its public API.
#![cfg(not(ts_loom))]

mod blocking;
mod building;
mod buried;
mod calls;
mod cancellation;
mod closures;
mod fairness;
mod futures;
mod guests;
mod handles;
mod idling;
mod inherit;
mod isolation;
// A trace's buffers grow to megabytes.
#[cfg(not(feature = "trace"))]
mod memory;
mod nesting;
mod on_top;
mod order;
mod panics;
mod priorities;
#[cfg(target_os = "linux")]
mod process;
mod scoped_futures;
mod shutdown;
mod standby;
mod stats;
#[cfg(feature = "tokio")]
mod tokio_threads;
#[cfg(feature = "trace")]
mod trace;
#[cfg(feature = "tokio")]
mod with_tokio;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use testkit::{CountingAllocator, wait_until};
use ts_scheduler::{Policy, ThreadPool, ThreadPoolBuilder, join};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

const POLICIES: [Policy; 3] = [Policy::Timestamp, Policy::Lifo, Policy::Fifo];

/// Without standby threads, which would hide a worker that fails to poll.
fn builder(workers: usize) -> ThreadPoolBuilder {
    ThreadPoolBuilder::new()
        .num_threads(workers)
        .standby_threads(0)
}

fn pool(workers: usize) -> ThreadPool {
    builder(workers).build().unwrap()
}

/// With every other setting at its default.
fn default_pool(workers: usize) -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    builder.build().unwrap()
}

/// Runs `body` on a new thread, which belongs to no pool.
fn from_outside<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|threads| threads.spawn(body).join().unwrap())
}

/// Events in the order that they happened.
#[derive(Clone, Debug, Default)]
struct Log(Arc<std::sync::Mutex<Vec<usize>>>);

impl Log {
    /// A closure that records `event`.
    fn writer(&self, event: usize) -> impl Fn() + Send + Sync + use<> {
        let log = self.clone();
        move || log.0.lock().unwrap().push(event)
    }

    fn events(&self) -> Vec<usize> {
        self.0.lock().unwrap().clone()
    }

    fn wait_for(&self, count: usize) -> Vec<usize> {
        wait_until(|| self.0.lock().unwrap().len() >= count);
        self.events()
    }
}

fn fib(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = join(|| fib(n - 1), || fib(n - 2));
    a + b
}

/// Keeps a closure queued on this worker until `done`, so that its waits never sleep.
fn keep_busy(done: Flag) {
    if !done.is_raised() {
        ts_scheduler::spawn(|| keep_busy(done));
    }
    std::thread::yield_now();
}

/// Something that happens once. Waiting for it blocks the thread, and runs no jobs.
#[derive(Clone, Debug, Default)]
struct Flag(Arc<AtomicBool>);

impl Flag {
    fn raise(&self) {
        self.0.store(true, SeqCst);
    }

    fn is_raised(&self) -> bool {
        self.0.load(SeqCst)
    }

    fn wait(&self) {
        wait_until(|| self.is_raised());
    }

    /// A closure that raises the flag.
    fn raiser(&self) -> impl Fn() + Send + Sync + use<> {
        let flag = self.clone();
        move || flag.raise()
    }

    /// A closure that waits for the flag.
    fn waiter(&self) -> impl Fn() + Send + Sync + use<> {
        let flag = self.clone();
        move || flag.wait()
    }
}

#[derive(Clone, Debug, Default)]
struct Counter(Arc<AtomicUsize>);

impl Counter {
    fn bump(&self) {
        self.0.fetch_add(1, SeqCst);
    }

    fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    fn wait_for(&self, count: usize) {
        wait_until(|| self.get() >= count);
    }

    fn bumper(&self) -> impl Fn() + Send + Sync + use<> {
        let counter = self.clone();
        move || counter.bump()
    }
}

/// A join whose second closure runs on another worker. `first` starts once that one has.
fn join_stolen<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let stolen = Flag::default();
    join(
        || {
            stolen.wait();
            first()
        },
        || {
            stolen.raise();
            second()
        },
    )
}

/// Unwinds without the noise of the panic hook.
fn throw(payload: impl Send + 'static) -> ! {
    std::panic::resume_unwind(Box::new(payload))
}

fn caught<R>(body: impl FnOnce() -> R) -> Box<dyn std::any::Any + Send> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
    outcome.err().expect("the closure panics")
}

/// Panics when it is dropped.
#[derive(Debug)]
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        throw("bomb");
    }
}

/// What the kernel says of this process's threads.
#[cfg(target_os = "linux")]
mod threads {
    use std::fs;

    /// The `/proc` status of each thread whose name starts with `prefix`.
    pub(crate) fn named(prefix: &str) -> Vec<String> {
        let tasks = fs::read_dir("/proc/self/task").unwrap();
        let statuses = tasks.filter_map(|t| fs::read_to_string(t.ok()?.path().join("status")).ok());
        statuses
            .filter(|status| field(status, "Name").starts_with(prefix))
            .collect()
    }

    pub(crate) fn field<'a>(status: &'a str, name: &str) -> &'a str {
        let mut values = status
            .lines()
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        values.next().unwrap_or_default().trim()
    }

    pub(crate) fn own_cpus() -> String {
        let status = fs::read_to_string("/proc/thread-self/status").unwrap();
        field(&status, "Cpus_allowed_list").to_owned()
    }
}
