//! The values of [`inherit`](crate::ThreadPoolBuilder::inherit).
//!
//! Whoever submits work owns its values until that work has ended, and a [context](super::Context) refers to them weakly.
//! So a user's destructor never runs where a queue drops a context, under a lock or long after the work.

use crate::sys::unwind;
use std::sync::{Arc, Weak};
use std::{mem, ptr};

/// Runs work with one captured value in effect.
type Value = Box<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

/// How a pool captures values. Most pools have none.
#[derive(Clone, Default)]
pub(crate) struct Captures(Vec<Arc<dyn Fn() -> Value + Send + Sync>>);

/// What one submission has captured.
pub(crate) struct Inherited(Arc<Values>);

#[derive(Clone, Debug)]
pub(super) struct WeakInherited(Weak<Values>);

struct Values(Vec<Value>);

impl Captures {
    pub(crate) fn add<T: Send + Sync + 'static>(
        &mut self,
        capture: impl Fn() -> T + Send + Sync + 'static,
        enter: impl Fn(&T, &mut dyn FnMut()) + Send + Sync + 'static,
    ) {
        let enter = Arc::new(enter);
        self.0.push(Arc::new(move || {
            let (value, enter) = (capture(), Arc::clone(&enter));
            Box::new(move |work| enter(&value, work))
        }));
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn capture(&self) -> Option<Inherited> {
        (!self.is_empty()).then(|| self.capture_each())
    }

    #[cold]
    pub(crate) fn capture_each(&self) -> Inherited {
        let capture = |capture: &Arc<dyn Fn() -> Value + Send + Sync>| {
            unwind::catch(&**capture).map_err(unwind::discard).ok()
        };
        Inherited(Arc::new(Values(
            self.0.iter().filter_map(capture).collect(),
        )))
    }
}

impl Inherited {
    /// Runs `work` exactly once, whatever the user's `enter` does, and passes on only its own unwind.
    pub(crate) fn enter<R>(&self, work: impl FnOnce() -> R) -> R {
        let (mut work, mut outcome) = (Some(work), None);
        enter_each(&self.0.0, &mut || outcome = work.take().map(unwind::catch));
        unwind::resume(outcome.expect("`enter_each` calls the work once"))
    }

    pub(super) fn downgrade(&self) -> WeakInherited {
        WeakInherited(Arc::downgrade(&self.0))
    }
}

fn enter_each(values: &[Value], work: &mut dyn FnMut()) {
    let Some((value, inner)) = values.split_first() else {
        return work();
    };
    let mut is_due = true;
    let go_on = &mut || {
        if mem::take(&mut is_due) {
            enter_each(inner, work);
        }
    };
    unwind::discard(unwind::catch(|| value(go_on)));
    go_on();
}

impl WeakInherited {
    pub(super) fn upgrade(&self) -> Option<Inherited> {
        self.0.upgrade().map(Inherited)
    }
}

impl PartialEq for WeakInherited {
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.0.as_ptr(), other.0.as_ptr())
    }
}

impl Drop for Values {
    fn drop(&mut self) {
        self.0.drain(..).for_each(unwind::discard);
    }
}
