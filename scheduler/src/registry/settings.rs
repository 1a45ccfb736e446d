//! What a pool's builder decided.

use super::Captures;
use super::tokio::RuntimeSource;
use crate::policy::Policy;
use crate::sys::stack::Segments;
use crate::sys::time::Time;
use crate::sys::unwind::{self, Payload};
use std::env;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use tscore::time::MachineTime;
use tsdeque::work::{Item, Owner, barrier};

/// The fences with which a thief and an owner keep out of each other's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fences {
    /// An owner may take a bias, where the process has heavy fences.
    HeavyIfAvailable,
    Ordinary,
}

impl Fences {
    pub(crate) fn allows_bias(self) -> bool {
        self == Self::HeavyIfAvailable
    }

    pub(crate) fn are_heavy(self) -> bool {
        // The setting comes first, because a sandbox may kill a process that asks the kernel.
        self.allows_bias() && barrier::is_available()
    }
}

pub(crate) type Handler<T> = Option<Arc<dyn Fn(T) + Send + Sync>>;

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) policy: Policy,
    /// For stamps: `clock`, or a stopped one.
    pub(crate) time: Time,
    pub(crate) clock: Time,
    /// In nanoseconds.
    pub(crate) time_slice: Option<u64>,
    pub(crate) fences: Fences,
    pub(crate) elimination: bool,
    pub(crate) runtime: Option<RuntimeSource>,
    /// `None` for the default.
    pub(crate) standby_threads: Option<usize>,
    pub(crate) max_blocking_threads: usize,
    pub(crate) thread_keep_alive: Duration,
    pub(crate) captures: Captures,
    pub(crate) stack_size: Option<usize>,
    pub(crate) segments: Segments,
    pub(crate) panic_handler: Handler<Payload>,
    pub(crate) start_handler: Handler<usize>,
    pub(crate) exit_handler: Handler<usize>,
    pub(crate) on_thread_start: Handler<()>,
    pub(crate) on_thread_stop: Handler<()>,
}

impl Default for Settings {
    fn default() -> Self {
        let refused = number_in_env("TS_HEAVY_FENCES") == Some(0);
        let slice = number_in_env("TS_TIME_SLICE_US").filter(|&micros| micros > 0);
        Self {
            policy: Policy::default(),
            time: Time::Stopped,
            clock: Time::Machine(MachineTime::new()),
            time_slice: slice.map(|micros| micros.saturating_mul(1000)),
            fences: if refused {
                Fences::Ordinary
            } else {
                Fences::HeavyIfAvailable
            },
            elimination: true,
            runtime: None,
            standby_threads: None,
            max_blocking_threads: 512,
            thread_keep_alive: Duration::from_secs(10),
            captures: Captures::default(),
            stack_size: None,
            segments: match number_in_env("TS_STACK_SEGMENTS") {
                Some(0) => Segments::Forbidden,
                _ => Segments::Allowed,
            },
            panic_handler: None,
            start_handler: None,
            exit_handler: None,
            on_thread_start: None,
            on_thread_stop: None,
        }
    }
}

/// Anything but a number gets a warning and no error, since a patched rayon program has no way to
/// report one.
fn number_in_env(name: &str) -> Option<u64> {
    let value = env::var_os(name)?;
    let text = value.to_string_lossy();
    let number = text.trim().parse().ok();
    if number.is_none() && !text.trim().is_empty() {
        let warning = format!("ts-scheduler: ignoring {name}={text:?}, which is no whole number\n");
        _ = io::stderr().write_all(warning.as_bytes());
    }
    number
}

impl Settings {
    pub(crate) fn call_handler<T>(&self, handler: &Handler<T>, argument: T) {
        if let Some(Err(payload)) = handler.as_ref().map(|h| unwind::catch(|| h(argument))) {
            self.report_panic(payload);
        }
    }

    /// Passes on a panic that nobody waits for.
    #[cold]
    pub(crate) fn report_panic(&self, payload: Payload) {
        match &self.panic_handler {
            _ if unwind::is_cancellation(&*payload) => {}
            Some(handler) => unwind::discard(unwind::catch(|| handler(payload))),
            // The panic hook has already shown it.
            None => unwind::discard(payload),
        }
    }

    pub(crate) fn has_thread_handlers(&self) -> bool {
        self.start_handler.is_some()
            || self.exit_handler.is_some()
            || self.on_thread_start.is_some()
            || self.on_thread_stop.is_some()
    }

    pub(super) fn deque<T: Item>(&self) -> Owner<T, Time> {
        Owner::with_time(self.time.clone())
    }

    /// A deque that takes a bias, if the pool allows that.
    pub(super) fn biased_deque<T: Item>(&self) -> Owner<T, Time> {
        match self.fences {
            Fences::HeavyIfAvailable => self.deque().with_bias(),
            Fences::Ordinary => self.deque(),
        }
    }
}
