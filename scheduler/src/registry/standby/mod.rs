//! Standby threads, which poll futures while no worker will, and run blocking calls.
//!
//! [`roles`] decides when one is needed, within the limits of [`counts`]. [`thread`] is what it then does,
//! and [`blocking`] is what happens when a future blocks it.

mod blocking;
mod counts;
pub(crate) mod roles;
mod thread;

pub(crate) use blocking::{Blocking, forget_thread, wait_for_fork};
pub(crate) use counts::Limits;

use super::Task;
use crate::sys::sync::Mutex;
use roles::Roles;
use std::collections::VecDeque;
use std::mem;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread::JoinHandle;

/// The standby threads share this list, so that freeing the pool before they exit detaches none of them. glibc can
/// crash when one thread detaches another that is exiting.
type Handles = Arc<Mutex<Vec<JoinHandle<()>>>>;

pub(crate) struct Standby {
    roles: Roles,
    /// The threads that have not finished their thread-local destructors.
    handles: Handles,
    /// The blocking calls that have not started, each as a future that ends in its first poll.
    calls: Mutex<VecDeque<Task>>,
    started: AtomicUsize,
    polls: AtomicU64,
    /// Whether blocked threads have begun to poll on their own stacks.
    nesting: AtomicBool,
}

impl Standby {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            roles: Roles::new(limits),
            handles: Handles::default(),
            calls: Mutex::default(),
            started: AtomicUsize::new(0),
            polls: AtomicU64::new(0),
            nesting: AtomicBool::new(false),
        }
    }

    pub(super) fn polls(&self) -> u64 {
        self.polls.load(Relaxed)
    }

    /// Waits for every thread to exit, once the pool has finished.
    pub(crate) fn join(&self) {
        self.dismiss();
        let handles = mem::take(&mut *self.handles.lock());
        handles.into_iter().for_each(|thread| _ = thread.join());
    }

    pub(crate) fn includes_this_thread(&self) -> bool {
        let this = std::thread::current().id();
        (self.handles.lock().iter()).any(|handle| handle.thread().id() == this)
    }
}

impl Deref for Standby {
    type Target = Roles;

    #[inline]
    fn deref(&self) -> &Roles {
        &self.roles
    }
}
