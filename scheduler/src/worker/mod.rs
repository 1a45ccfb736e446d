//! What a thread does with a pool's queues: above all a [`Worker`], but also a thread that waits.
//!
//! A worker has parts, each with its own state. They ask the [policy](crate::policy), and run no job.
//!
//! | part | does | in |
//! | --- | --- | --- |
//! | [`Local`] | queues jobs, and changes the context | [`local`], [`push`], [`switch`] |
//! | [`Scanner`](steal::Scanner) | picks a job from another's queue | [`steal`], with priorities [`ranking`], and in a wait [`related`] |
//! | [`Turns`] | picks the next job of the main loop | [`turns`] |
//! | [`Idle`] | spins and sleeps when there is none | [`search`] |
//! | [`GiveWay`] | picks the job that interrupts the running one | [`give_way`] |
//! | [`HoldBack`] | says what a wait refuses at first | [`hold_back`] |
//! | [`Polling`] | knows whether the running code belongs to a poll | [`polling`] |
//!
//! The worker itself runs what they pick.
//!
//! | | in |
//! | --- | --- |
//! | one job, and its spawns | [`run`], [`follow`] |
//! | the main loop | [`main_loop`] |
//! | at a fork | [`forks`], [`mod@fork_point`] |
//! | at a split of one of rayon's loops | [`loops`] |
//! | in a wait or a yield | [`wait`], [`block_on`], [`yielding`] |
//! | the same for threads that may be no worker | [`mod@install`], [`spawn`], [`wait_any`], [`guest`] |
//! | a `block_on` that lies under a wait | [`buried`] |
//! | which worker and context the calling thread has | [`current`], [`inherit`] |

mod block_on;
mod buried;
mod current;
mod follow;
mod fork_point;
mod forks;
mod give_way;
mod guest;
mod hold_back;
mod inherit;
mod install;
mod local;
pub(crate) mod loops;
mod main_loop;
mod polling;
mod push;
mod ranking;
mod related;
mod run;
mod search;
mod spawn;
mod steal;
mod switch;
mod turns;
mod wait;
mod wait_any;
mod yielding;

pub(crate) use current::{current_context, enter_pool, forget_thread, with_context};
pub use fork_point::uncancellable;
pub(crate) use fork_point::{
    OnCancel, discard_result, drop_cancelled, fork_point, needs_fork_point, unwind_if,
};
pub(crate) use guest::{is_guest_in, yield_as_guest};
pub(crate) use hold_back::BlockOn;
pub(crate) use inherit::{carrying_captured, with_captured, with_own};
pub(crate) use install::install;
pub(crate) use polling::as_poll;
pub(crate) use push::Readied;
pub(crate) use spawn::{run_detached, spawn_in, spawn_request_in};
pub(crate) use wait_any::{in_state, pay_turn, wait_for, wait_for_wake, wait_with};
pub(crate) use yielding::YieldTo;

use crate::registry::{LocalQueues, Registry};
use give_way::GiveWay;
use hold_back::HoldBack;
use local::{Found, Local};
use polling::Polling;
use search::Idle;
use std::ops::Deref;
use std::sync::Arc;
use turns::Turns;

/// What only a worker's own thread touches. Others see its [`Remote`](crate::registry::Remote).
pub(crate) struct Worker {
    local: Local,
    turns: Turns,
    idle: Idle,
    give_way: GiveWay,
    hold_back: HoldBack,
    polling: Polling,
}

impl Worker {
    pub(crate) fn new(registry: &Arc<Registry>, index: usize, queues: LocalQueues) -> Self {
        Self {
            local: Local::new(registry, index, queues),
            turns: Turns::new(),
            idle: Idle::new(),
            give_way: GiveWay::default(),
            hold_back: HoldBack::default(),
            polling: Polling::default(),
        }
    }
}

impl Deref for Worker {
    type Target = Local;

    #[inline(always)]
    fn deref(&self) -> &Local {
        &self.local
    }
}
