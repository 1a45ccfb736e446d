//! Polling our futures on the thread of tokio's that woke them, which saves a wake-up for each event.
//!
//! The waking thread queues the future here, and wakes a *poller*: a tokio task that polls the futures in these
//! queues. So no future of ours is out of reach in tokio's own queues. If the pollers are held up, the standby
//! watcher hands the futures over to the pool. Workers do not look here, or a searching worker would take every
//! future away.
//!
//! A poll may block its thread, and tokio's timers must still fire. So the watcher wakes another of tokio's
//! threads. If the pollers make no progress for long, it also releases the thread that the runtime has in reserve.

use crate::policy::times::{LONG_TICK, PATIENCE};
use crate::registry::{Registry, Task};
use crate::sys::sync::Mutex;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::task::{Poll, Waker};

/// The watcher's ticks without a poll after which it releases the reserve.
const STUCK_TICKS: u32 = PATIENCE.div_ceil(LONG_TICK) as u32;

/// The most polls before a poller yields. tokio's workers look for events about every 60 tasks.
const POLLS_PER_TURN: usize = 32;

#[derive(Default)]
pub(super) struct Polling(Mutex<State>);

#[derive(Default)]
struct State {
    /// By priority.
    woken: [VecDeque<Task>; 3],
    /// The pollers that wait for a future. The latest is woken first.
    idle: Vec<Waker>,
    /// Those that have been woken and have not started.
    called: usize,
    /// The pollers that are in a poll. There is at most one for each worker, so they never occupy the reserve
    /// thread as well.
    busy: usize,
    polls: u64,
    /// `polls` at the watcher's last tick, and for how many ticks that has stood still.
    last_seen: (u64, u32),
}

/// What [`Stats`](crate::Stats) reports.
pub(in crate::registry) struct PollerCounts {
    pub(in crate::registry) woken: usize,
    pub(in crate::registry) pollers: usize,
    pub(in crate::registry) polls: u64,
}

enum Call {
    Nobody,
    Idle(Waker),
    New,
}

impl State {
    fn queued(&self) -> usize {
        self.woken.iter().map(VecDeque::len).sum()
    }

    fn call_poller(&mut self, most: usize) -> Call {
        if self.called >= most.min(self.queued()) {
            return Call::Nobody;
        }
        self.called += 1;
        self.idle.pop().map_or(Call::New, Call::Idle)
    }
}

impl Registry {
    /// Queues a future that one of the runtime's threads has woken.
    pub(crate) fn submit_on_tokio_thread(self: &Arc<Self>, task: Task) {
        let mut state = self.tokio.polling.0.lock();
        state.woken[task.context().priority() as usize].push_back(task);
        let call = state.call_poller(self.remotes.len());
        drop(state);
        // Pairs with the fence of a watcher that is leaving: either it sees the future, or we call another watcher.
        fence(SeqCst);
        self.standby.ensure_watcher(&**self);
        if !self.standby.has_watcher() {
            self.hand_over();
        }
        self.make(call);
    }

    fn make(self: &Arc<Self>, call: Call) {
        match (call, self.runtime()) {
            (Call::Idle(poller), _) => poller.wake(),
            (Call::New, Some(runtime)) => {
                let this = Arc::clone(self);
                runtime.spawn(poll_fn(move |context| this.take_turn(context.waker())));
            }
            // The watcher sees to the future.
            (Call::New, None) => self.tokio.polling.0.lock().called -= 1,
            (Call::Nobody, _) => {}
        }
    }

    /// One poll of a poller's task. The task ends if enough other pollers are idle, or if too many are busy.
    fn take_turn(self: &Arc<Self>, poller: &Waker) -> Poll<()> {
        let (lock, most) = (|| self.tokio.polling.0.lock(), self.remotes.len());
        self.while_active(|| {
            let mut state = lock();
            state.called = state.called.saturating_sub(1);
            if state.busy == most {
                drop(state);
                self.hand_over();
                return Poll::Ready(());
            }
            state.busy += 1;
            for _ in 0..POLLS_PER_TURN {
                let next = self
                    .next_by_priority(|p| Some(p as usize).filter(|&p| !state.woken[p].is_empty()));
                let Some(task) = next.and_then(|priority| state.woken[priority].pop_front()) else {
                    break;
                };
                state.polls += 1;
                drop(state);
                self.poll_as_outsider(task);
                state = lock();
            }
            state.busy -= 1;
            let stays = state.idle.len() <= most;
            state.idle.extend(stays.then(|| poller.clone()));
            let call = state.call_poller(most);
            drop(state);
            self.make(call);
            if stays {
                Poll::Pending
            } else {
                Poll::Ready(())
            }
        })
    }

    /// Leaves the queued futures to the workers and the standby threads.
    fn hand_over(&self) {
        let woken = mem::take(&mut self.tokio.polling.0.lock().woken);
        (woken.into_iter().rev().flatten()).for_each(|task| self.submit_future(task));
    }

    pub(in crate::registry) fn poller_counts(&self) -> PollerCounts {
        let state = self.tokio.polling.0.lock();
        PollerCounts {
            woken: state.queued(),
            pollers: state.idle.len() + state.called + state.busy,
            polls: state.polls,
        }
    }

    pub(in crate::registry) fn must_watch_tokio(&self) -> bool {
        self.runtime().is_some() && {
            let state = self.tokio.polling.0.lock();
            state.busy + state.queued() > 0
        }
    }

    /// For each tick of the watcher.
    pub(in crate::registry) fn watch_tokio(&self) {
        let Some(runtime) = self.runtime() else {
            return;
        };
        let mut state = self.tokio.polling.0.lock();
        let (polls, is_busy) = (state.polls, state.busy > 0);
        if state.last_seen.0 != polls {
            state.last_seen = (polls, 0);
            return;
        }
        state.last_seen.1 = state.last_seen.1.saturating_add(is_busy.into());
        let is_stuck = state.last_seen.1 == STUCK_TICKS;
        // Pollers that have been woken may be held up behind a poll, so they must not count as on their way.
        state.called = 0;
        drop(state);
        self.hand_over();
        if is_stuck {
            (self.tokio.owned.lock().iter_mut()).for_each(|own| own.release_reserve());
        }
        if is_busy {
            // The busy thread may be the one that was waiting for tokio's events. An empty task wakes another
            // thread, which takes that over.
            runtime.spawn(async {});
        }
    }

    /// For the runtime's end. A waker keeps the runtime's descriptors open.
    pub(super) fn forget_pollers(&self) {
        let idle = mem::take(&mut self.tokio.polling.0.lock().idle);
        drop(idle);
    }
}
