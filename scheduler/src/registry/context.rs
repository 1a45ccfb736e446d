//! The context of a job: what it inherits from the code that forked it.

use super::inherit::WeakInherited;
use super::{CancelFlag, Inherited, Region, Request};
use crate::policy::{Priority, Urgency};
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::ops::Deref;
use std::ptr;
use std::sync::Arc;

/// The context of a queued job. In a program that uses no `isolate`, priority, time slice,
/// cancellation or `inherit`, every job's is *plain*.
#[derive(Clone, Debug, Default)]
pub(crate) struct Context(Option<Arc<Parts>>);

#[derive(Clone, Debug, Default)]
struct Parts {
    region: Option<Arc<Region>>,
    priority: Priority,
    request: Option<Arc<Request>>,
    /// The flag of the tokens that stop forks and abort futures.
    cancel: Option<Arc<CancelFlag>>,
    /// The flag of the tokens that stop work only at a `checkpoint`.
    cooperative: Option<Arc<CancelFlag>>,
    inherited: Option<WeakInherited>,
}

/// Where a token stops the work under it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum StopsAt {
    #[default]
    ForksAndCheckpoints,
    Checkpoints,
}

/// The context of running code, which keeps its region open.
#[derive(Debug, Default)]
pub(crate) struct ActiveContext(Context);

thread_local! {
    /// The context of a thread that is no worker. A worker's is that of its lane.
    static OF_OUTSIDER: Cell<*const Context> = const { Cell::new(ptr::null()) };
}

fn address<T>(part: &Option<Arc<T>>) -> Option<*const T> {
    part.as_ref().map(Arc::as_ptr)
}

fn add_flag(part: &mut Option<Arc<CancelFlag>>, flag: &Arc<CancelFlag>) {
    let either = |outer| CancelFlag::either(outer, flag);
    *part = Some(part.as_ref().map_or_else(|| Arc::clone(flag), either));
}

impl Context {
    pub(crate) const PLAIN: Self = Self(None);

    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn region(&self) -> Option<&Arc<Region>> {
        self.0.as_ref()?.region.as_ref()
    }

    #[inline]
    pub(crate) fn priority(&self) -> Priority {
        self.0
            .as_ref()
            .map_or(Priority::Normal, |parts| parts.priority)
    }

    #[inline]
    pub(crate) fn request(&self) -> Option<&Arc<Request>> {
        self.0.as_ref()?.request.as_ref()
    }

    #[inline]
    pub(crate) fn cancel_flag(&self) -> Option<&Arc<CancelFlag>> {
        self.0.as_ref()?.cancel.as_ref()
    }

    /// Whether a token of either kind is around.
    #[inline]
    pub(crate) fn has_token(&self) -> bool {
        self.flags().next().is_some()
    }

    /// Whether forks stop, and futures are aborted.
    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel_flag().is_some_and(|flag| flag.is_set())
    }

    /// Whether a token of either kind has been cancelled.
    #[inline]
    pub(crate) fn stops_at_checkpoint(&self) -> bool {
        self.flags().any(|flag| flag.is_set())
    }

    #[inline]
    fn flags(&self) -> impl Iterator<Item = &Arc<CancelFlag>> {
        (self.0.iter()).flat_map(|parts| parts.cancel.iter().chain(&parts.cooperative))
    }

    pub(crate) fn urgency(&self, now: u64) -> Urgency {
        let long_from = self.request().map_or(u64::MAX, |r| r.long_from());
        Urgency::at(now, self.priority(), long_from)
    }

    pub(crate) fn is_inside(&self, region: &Arc<Region>) -> bool {
        self.region().is_some_and(|ours| region.contains(ours))
    }

    pub(crate) fn has_region_of(&self, other: &Self) -> bool {
        self.region().map(Arc::as_ptr) == other.region().map(Arc::as_ptr)
    }

    pub(crate) fn has_request_of(&self, other: &Self) -> bool {
        self.request().map(Arc::as_ptr) == other.request().map(Arc::as_ptr)
    }

    /// Whether no job or other context refers to this one's request.
    pub(crate) fn is_last_of_request(&self) -> bool {
        self.0.as_ref().is_some_and(|parts| {
            Arc::strong_count(parts) == 1
                && (parts.request.as_ref()).is_some_and(|request| Arc::strong_count(request) == 1)
        })
    }

    /// Whether it belongs to a request of which nothing has run yet.
    pub(crate) fn is_new_request(&self) -> bool {
        self.request().is_some_and(|request| !request.has_started())
    }

    fn with(&self, change: impl FnOnce(&mut Parts)) -> Self {
        let mut parts = self.0.as_deref().cloned().unwrap_or_default();
        change(&mut parts);
        Self((parts != Parts::default()).then(|| Arc::new(parts)))
    }

    pub(crate) fn with_region(&self, region: Option<Arc<Region>>) -> Self {
        match self.region().map(Arc::as_ptr) == address(&region) {
            true => self.clone(),
            false => self.with(|parts| parts.region = region),
        }
    }

    pub(crate) fn with_priority(&self, priority: Priority) -> Self {
        self.with(|parts| parts.priority = priority)
    }

    pub(super) fn with_request(&self, request: Request) -> Self {
        self.with(|parts| parts.request = Some(Arc::new(request)))
    }

    /// Adds a token. The new context is cancelled by `flag`, and also by the tokens that this one has.
    pub(crate) fn with_token(&self, flag: &Arc<CancelFlag>, stops_at: StopsAt) -> Self {
        self.with(|parts| match stops_at {
            StopsAt::ForksAndCheckpoints => add_flag(&mut parts.cancel, flag),
            StopsAt::Checkpoints => add_flag(&mut parts.cooperative, flag),
        })
    }

    pub(crate) fn without_tokens(&self) -> Self {
        self.with(|parts| (parts.cancel, parts.cooperative) = (None, None))
    }

    pub(crate) fn with_tokens_of(&self, other: &Self) -> Self {
        let tokens = (other.0.as_ref()).map(|p| (p.cancel.clone(), p.cooperative.clone()));
        self.with(|parts| (parts.cancel, parts.cooperative) = tokens.unwrap_or_default())
    }

    pub(crate) fn differs_only_in_tokens(&self, other: &Self) -> bool {
        self.has_region_of(other)
            && self.has_request_of(other)
            && self.priority() == other.priority()
            && self.has_inherited_of(other)
    }

    #[inline]
    fn weak_inherited(&self) -> Option<&WeakInherited> {
        self.0.as_ref()?.inherited.as_ref()
    }

    /// The values for a job of this context, unless their work has ended.
    #[inline]
    pub(crate) fn inherited(&self) -> Option<Inherited> {
        self.weak_inherited()?.upgrade()
    }

    #[inline]
    pub(crate) fn has_inherited_of(&self, other: &Self) -> bool {
        self.weak_inherited() == other.weak_inherited()
    }

    pub(crate) fn with_inherited(&self, values: &Inherited) -> Self {
        self.with(|parts| parts.inherited = Some(values.downgrade()))
    }

    #[inline]
    pub(crate) fn with_inherited_of(self, other: &Self) -> Self {
        match self.has_inherited_of(other) {
            true => self,
            false => self.with(|parts| parts.inherited = other.weak_inherited().cloned()),
        }
    }

    /// Whether this context may have a token that stops forks, and that `other` lacks.
    pub(crate) fn has_token_beyond(&self, other: &Self) -> bool {
        (self.cancel_flag())
            .is_some_and(|flag| other.cancel_flag().is_none_or(|o| !Arc::ptr_eq(flag, o)))
    }

    /// The same tokens, which now stop work only at checkpoints.
    pub(crate) fn with_cooperative_tokens(&self) -> Self {
        self.with(|parts| {
            if let Some(flag) = parts.cancel.take() {
                add_flag(&mut parts.cooperative, &flag);
            }
        })
    }

    /// The part that a spawned future keeps: the priority and the tokens. A future may outlive the call of
    /// `isolate` and any time slice, and it carries its own inherited values.
    #[inline]
    pub(crate) fn for_future(self) -> Self {
        match self.region().is_none() && self.request().is_none() && self.weak_inherited().is_none()
        {
            true => self,
            false => self.with(|p| (p.region, p.request, p.inherited) = (None, None, None)),
        }
    }

    /// The same context, less the regions that have closed.
    pub(crate) fn updated(&self) -> Self {
        self.with_region(self.region().and_then(Region::nearest_open))
    }

    /// For running code in this context.
    pub(crate) fn activate(&self) -> ActiveContext {
        ActiveContext(self.with_region(self.region().and_then(Region::enter)))
    }

    /// For a call of `isolate` in this context.
    pub(crate) fn in_new_region(&self) -> ActiveContext {
        ActiveContext(self.with_region(Some(Region::open(self.region().cloned()))))
    }

    pub(crate) fn is_set_for_outsider() -> bool {
        !OF_OUTSIDER.get().is_null()
    }

    #[inline]
    pub(crate) fn of_outsider() -> Self {
        // SAFETY: the pointer is set only while `run_as_outsider` borrows its target.
        unsafe { OF_OUTSIDER.get().as_ref() }.map_or(Self::PLAIN, Self::clone)
    }
}

impl PartialEq for Context {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        address(&self.0) == address(&other.0) || self.0 == other.0
    }
}

impl PartialEq for Parts {
    fn eq(&self, other: &Self) -> bool {
        let identity = |p: &Self| {
            (
                address(&p.region),
                p.priority,
                address(&p.request),
                address(&p.cancel),
                address(&p.cooperative),
            )
        };
        identity(self) == identity(other) && self.inherited == other.inherited
    }
}

impl ActiveContext {
    /// Runs `body` in this context, on a thread that is no worker.
    pub(crate) fn run_as_outsider<R>(&self, body: impl FnOnce() -> R) -> R {
        let previous = OF_OUTSIDER.replace(&self.0);
        let _restore = Defer(|| OF_OUTSIDER.set(previous));
        body()
    }
}

impl Deref for ActiveContext {
    type Target = Context;

    #[inline]
    fn deref(&self) -> &Context {
        &self.0
    }
}

impl Drop for ActiveContext {
    #[inline]
    fn drop(&mut self) {
        if let Some(region) = self.region() {
            region.leave();
        }
    }
}
