//! Mapping a stream in parallel, with the results in order.
//!
//! The caller puts items into a window, and takes results from its front. *Helpers* are jobs that map the
//! oldest items that nobody has begun, and end when there are none. A caller that is a worker maps items too,
//! so it waits only for an item that is running, and needs no other worker to be free.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard};
use std::task::{Poll, Waker};
use ts_scheduler::for_loops::as_if_forking;
use ts_scheduler::{block_on, current_num_threads, current_thread_index, in_place_scope};

/// Calls `map` on each item in parallel, and `each` on the results, in order and on the calling thread.
///
/// At most `window` items have been taken from `items` and not yet been through `each`, so memory is bounded
/// however long the stream is. A few for each worker keep the pool busy if the items take about equally long.
///
/// ```
/// let mut report = String::new();
/// let lines = "3\n1\n2".lines();
/// tsiter::map_in_order(lines, 8, |line| "#".repeat(line.parse().unwrap()), |bar| {
///     report += &bar;
///     report += "\n";
/// });
/// assert_eq!(report, "###\n#\n##\n");
/// ```
///
/// Only the calling thread touches `items`, so no result is delivered while its `next` blocks. If that thread
/// is a worker, it also maps items while it has no result to deliver. Items change threads one by one, so
/// gather short ones into batches of about 100 µs.
///
/// # Panics
///
/// If `window` is 0, or if `items`, `map` or `each` panics. The items that have not begun are then dropped.
#[track_caller]
pub fn map_in_order<I, R>(
    items: I,
    window: usize,
    map: impl Fn(I::Item) -> R + Sync,
    mut each: impl FnMut(R),
) where
    I: IntoIterator<Item: Send>,
    R: Send,
{
    assert!(window > 0, "the window of map_in_order must be at least 1");
    let is_worker = current_thread_index().is_some();
    let most_helpers = current_num_threads().min(window) - usize::from(is_worker);
    let (mut items, stream) = (items.into_iter().fuse(), &Stream::new(map));
    let is_complete = in_place_scope(|scope| {
        let _stop_helpers = Closing(stream);
        let mut under_way = 0;
        loop {
            as_if_forking();
            let Ok(oldest) = stream.take_oldest() else {
                return false;
            };
            if let Some(result) = oldest {
                each(result);
                under_way -= 1;
            } else if let Some(item) = (under_way < window).then(|| items.next()).flatten() {
                under_way += 1;
                if stream.push(item, most_helpers) {
                    let helper = Closing(stream);
                    scope.spawn(move |_| helper.help());
                }
            } else if under_way == 0 {
                return true;
            } else if !(is_worker && stream.map_one(Role::Caller)) {
                stream.wait_for_oldest();
            }
        }
    });
    // The scope has passed on any panic or cancellation of a helper.
    assert!(is_complete, "an item of map_in_order was cut short");
}

struct Stream<T, R, F> {
    map: F,
    window: Mutex<Window<T, R>>,
}

struct Window<T, R> {
    /// A place for each item that has begun and not been delivered, oldest first.
    results: VecDeque<Option<R>>,
    /// The items after those.
    waiting: VecDeque<T>,
    /// The number of the item at the front of `results`, which may wrap.
    oldest: usize,
    /// Those that are queued or running.
    helpers: usize,
    /// The caller's, while it waits for the oldest result.
    waker: Option<Waker>,
    is_closed: bool,
}

#[derive(PartialEq, Eq)]
enum Role {
    Caller,
    Helper,
}

/// A helper has unwound, or has been dropped by a cancellation.
struct Closed;

impl<T, R, F> Stream<T, R, F> {
    fn new(map: F) -> Self {
        let window = Mutex::new(Window {
            results: VecDeque::new(),
            waiting: VecDeque::new(),
            oldest: 0,
            helpers: 0,
            waker: None,
            is_closed: false,
        });
        Self { map, window }
    }

    fn lock(&self) -> MutexGuard<'_, Window<T, R>> {
        (self.window.lock()).expect("no code of the user's runs under the lock")
    }

    /// Returns whether the caller is to spawn a further helper.
    fn push(&self, item: T, most_helpers: usize) -> bool {
        let mut window = self.lock();
        window.waiting.push_back(item);
        let needs_helper = window.helpers < most_helpers;
        window.helpers += usize::from(needs_helper);
        needs_helper
    }

    fn take_oldest(&self) -> Result<Option<R>, Closed> {
        let mut window = self.lock();
        if window.is_closed {
            return Err(Closed);
        }
        if !window.has_oldest() {
            return Ok(None);
        }
        window.oldest = window.oldest.wrapping_add(1);
        Ok(window.results.pop_front().flatten())
    }

    /// Through `block_on`, a worker goes on serving the pool, and a thread that polls futures is replaced.
    fn wait_for_oldest(&self) {
        block_on(poll_fn(|context| {
            let mut window = self.lock();
            if window.has_oldest() || window.is_closed {
                return Poll::Ready(());
            }
            window.waker = Some(context.waker().clone());
            Poll::Pending
        }));
    }

    /// Maps the oldest waiting item, and returns whether there was one. If not, a helper leaves the count of
    /// helpers under the same lock, so that the next `push` starts another.
    fn map_one(&self, role: Role) -> bool
    where
        F: Fn(T) -> R,
    {
        let mut window = self.lock();
        let Some(item) = (!window.is_closed)
            .then(|| window.waiting.pop_front())
            .flatten()
        else {
            window.helpers -= usize::from(role == Role::Helper);
            return false;
        };
        let number = window.oldest.wrapping_add(window.results.len());
        window.results.push_back(None);
        drop(window);

        let result = (self.map)(item);

        let mut window = self.lock();
        let place = number.wrapping_sub(window.oldest);
        window.results[place] = Some(result);
        if place == 0 {
            wake_caller(window);
        }
        true
    }
}

impl<T, R> Window<T, R> {
    fn has_oldest(&self) -> bool {
        matches!(self.results.front(), Some(Some(_)))
    }
}

fn wake_caller<T, R>(mut window: MutexGuard<'_, Window<T, R>>) {
    let waker = window.waker.take();
    drop(window);
    waker.into_iter().for_each(Waker::wake);
}

/// Closes the stream when it is dropped, so that no further item begins and the caller does not wait.
struct Closing<'a, T, R, F>(&'a Stream<T, R, F>);

impl<T, R, F: Fn(T) -> R> Closing<'_, T, R, F> {
    /// A helper's job, which leaves the stream open if it runs to its end.
    fn help(self) {
        while self.0.map_one(Role::Helper) {
            as_if_forking();
        }
        std::mem::forget(self);
    }
}

impl<T, R, F> Drop for Closing<'_, T, R, F> {
    fn drop(&mut self) {
        let mut window = self.0.lock();
        window.is_closed = true;
        wake_caller(window);
    }
}
