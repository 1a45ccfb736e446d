//! A spawned future, as the queues hold it.

use super::{Context, OwnedKey, PoolRef};
use async_task::Runnable;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::Arc;
use tsdeque::work::Item;

/// What the scheduler keeps in each future's allocation.
pub(crate) struct TaskHeader {
    pub(crate) pool: Arc<PoolRef>,
    /// Where it was spawned.
    pub(crate) location: &'static Location<'static>,
    pub(crate) context: Context,
    /// Its places among the pending futures of its pool, and of its token.
    pub(crate) key: OwnedKey,
    pub(crate) token_key: OwnedKey,
}

/// A future that is ready to be polled. Polling it never unwinds.
pub(crate) struct Task(pub(crate) Runnable<TaskHeader>);

impl Task {
    #[inline]
    pub(crate) fn context(&self) -> &Context {
        &self.0.metadata().context
    }

    #[inline]
    pub(crate) fn location(&self) -> &'static Location<'static> {
        self.0.metadata().location
    }
}

impl Item for Task {
    #[inline]
    fn into_word(self) -> *mut () {
        self.0.into_raw().as_ptr()
    }

    #[inline]
    unsafe fn from_word(word: *mut ()) -> Self {
        // SAFETY: the word is from `into_raw` of this same type, and is taken back once.
        Self(unsafe { Runnable::from_raw(NonNull::new_unchecked(word)) })
    }
}
