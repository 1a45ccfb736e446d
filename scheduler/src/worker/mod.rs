//! What a thread does with a pool's queues: above all a [`Worker`], but also a thread that waits.
//!
//! | step | in |
//! | --- | --- |
//! | queueing a job | [`push`] |
//! | picking one of its own | [`turns`] |
//! | picking another's | [`steal`], with priorities [`ranking`], and in a wait [`related`] |
//! | spinning and sleeping when there is none | [`search`] |
//! | running it, and its spawns | [`run`], [`follow`] |
//! | interrupting it at a fork | [`give_way`], [`mod@fork_point`] |
//! | the loops around those: the main loop, waits and yields | [`wait`], [`yielding`] |
//! | what a wait refuses at first, above all inside a poll | [`hold_back`], [`polling`] |
//! | the same for threads that may be no worker | [`mod@install`], [`spawn`], [`wait_any`], [`guest`] |
//! | polling a `block_on` that lies under a wait | [`buried`] |
//! | which worker and context the calling thread has | [`current`] |

mod buried;
mod current;
mod follow;
mod fork_point;
mod give_way;
mod guest;
mod hold_back;
mod install;
mod polling;
mod push;
mod ranking;
mod related;
mod run;
mod search;
mod spawn;
mod steal;
mod turns;
mod wait;
mod wait_any;
mod yielding;

pub(crate) use current::{current_context, enter_pool, forget_thread, with_context};
pub use fork_point::uncancellable;
pub(crate) use fork_point::{OnCancel, drop_cancelled, fork_point, needs_fork_point, unwind_if};
pub(crate) use guest::{is_guest_in, yield_as_guest};
pub(crate) use hold_back::BlockOn;
pub(crate) use install::install;
pub(crate) use polling::as_poll;
pub(crate) use push::Readied;
pub(crate) use spawn::{run_detached, spawn_in, spawn_request_in};
pub(crate) use wait_any::{pay_turn, wait_for, wait_for_wake, wait_with};
pub(crate) use yielding::YieldTo;

use crate::job::JobCache;
use crate::policy::Policy;
use crate::registry::queue::Lane;
use crate::registry::{Handle, LocalQueues, Registry, Remote};
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;

/// The part of a worker that only its own thread touches. Others see its [`Remote`].
pub(crate) struct Worker {
    pub(crate) index: usize,
    pub(crate) handle: Arc<Handle>,
    pub(crate) cache: JobCache,
    pub(crate) policy: Policy,
    /// Shortcuts into what `handle` keeps alive.
    shared: (NonNull<Registry>, NonNull<Remote>),
    queues: LocalQueues,
    /// How many closures had started when the running one did.
    closure_number: Cell<u64>,
    /// How many changes of context lie on this stack.
    contexts: Cell<usize>,
    turns: turns::Turns,
    idle: search::IdleState,
    give_way: give_way::GiveWay,
    hold_back: hold_back::HoldBack,
    polling: polling::Polling,
    random: RefCell<fastrand::Rng>,
}

impl Worker {
    pub(crate) fn new(registry: &Arc<Registry>, index: usize, queues: LocalQueues) -> Self {
        registry.victim_set.insert(index);
        Self {
            index,
            handle: Handle::for_worker(registry, index),
            cache: JobCache {
                worker: Some(index),
                ..JobCache::default()
            },
            policy: registry.settings.policy,
            shared: (
                NonNull::from(&**registry),
                NonNull::from(&registry.remotes[index]),
            ),
            queues,
            closure_number: Cell::new(0),
            contexts: Cell::new(0),
            turns: turns::Turns::new(),
            idle: search::IdleState::new(),
            give_way: give_way::GiveWay::default(),
            hold_back: hold_back::HoldBack::default(),
            polling: polling::Polling::default(),
            random: RefCell::new(fastrand::Rng::with_seed(index as u64)),
        }
    }

    #[inline]
    pub(crate) fn registry(&self) -> &Registry {
        // SAFETY: our handle keeps it alive.
        unsafe { self.shared.0.as_ref() }
    }

    #[inline]
    fn remote(&self) -> &Remote {
        // SAFETY: it is in the registry, which our handle keeps alive.
        unsafe { self.shared.1.as_ref() }
    }

    /// The lane in use, whose context is that of the running code.
    #[inline]
    pub(crate) fn lane(&self) -> &Lane {
        self.queues.lanes.top()
    }

    /// Whether this is the thread of `use_current_thread`, which runs no main loop.
    #[inline]
    pub(crate) fn is_adopted(&self) -> bool {
        self.remote().is_absent()
    }

    #[inline]
    fn random_below(&self, bound: usize) -> usize {
        self.random.borrow_mut().usize(..bound)
    }
}
