//! A current-thread tokio runtime, which one thread at a time may drive.

use super::{Driver, budget};
use crate::sys::park::Parker;
use crate::sys::unwind;
use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64, fence};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;
use std::{io, mem};
use tokio::runtime::{Builder, Handle, Runtime};

const NO_DRIVER: u8 = 0;

thread_local! {
    /// The number of the reactor that started this thread for blocking calls.
    static STARTED_BY: Cell<Option<u64>> = const { Cell::new(None) };
}

pub(crate) struct Reactor {
    number: u64,
    handle: Handle,
    /// The thread that may lock `runtime`, for others to see.
    driver: AtomicU8,
    /// `None` after the shutdown.
    runtime: Mutex<Option<Runtime>>,
    turns: AtomicU64,
}

/// The sole right to drive the reactor, until it is dropped.
pub(crate) struct Taken<'a>(&'a Reactor);

impl Reactor {
    /// The hooks run on the threads of tokio's blocking calls.
    pub(crate) fn new(
        on_thread_start: impl Fn() + Send + Sync + 'static,
        on_thread_stop: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        static REACTORS: AtomicU64 = AtomicU64::new(0);
        let number = REACTORS.fetch_add(1, Relaxed);
        let runtime = Builder::new_current_thread()
            .enable_all()
            .on_thread_start(move || {
                STARTED_BY.set(Some(number));
                on_thread_start();
            })
            .on_thread_stop(on_thread_stop)
            .build()?;
        Ok(Self {
            number,
            handle: runtime.handle().clone(),
            driver: AtomicU8::new(NO_DRIVER),
            runtime: Mutex::new(Some(runtime)),
            turns: AtomicU64::new(0),
        })
    }

    /// Whether [`shut_down`](Self::shut_down) would wait for the calling thread.
    pub(crate) fn has_started_this_thread(&self) -> bool {
        STARTED_BY.get() == Some(self.number)
    }

    /// Lets `body` make tokio's timers, sockets and tasks.
    pub(crate) fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        let _entered = self.handle.enter();
        body()
    }

    /// The same for the rest of the thread's life. Inside another runtime it does nothing, since
    /// tokio wants runtimes left in the order that they were entered.
    pub(crate) fn enter_for_good(&self) {
        if Handle::try_current().is_err() {
            mem::forget(self.handle.enter());
            self.prepare_thread();
        }
    }

    /// Gives this thread's polls a budget. It must not be inside a runtime's `block_on`.
    pub(crate) fn prepare_thread(&self) {
        budget::start(&self.handle);
    }

    #[inline]
    pub(crate) fn driver(&self) -> Option<Driver> {
        match self.driver.load(Relaxed) {
            NO_DRIVER => None,
            driver if driver == Driver::Worker as u8 => Some(Driver::Worker),
            _ => Some(Driver::Standby),
        }
    }

    /// How often it has been driven.
    pub(crate) fn turns(&self) -> u64 {
        self.turns.load(Relaxed)
    }

    /// Taking it and giving it back are each followed by a sequentially consistent fence.
    pub(crate) fn try_take(&self, driver: Driver) -> Option<Taken<'_>> {
        let take = || (self.driver).compare_exchange(NO_DRIVER, driver as u8, Relaxed, Relaxed);
        (self.driver().is_none() && take().is_ok()).then(|| {
            fence(SeqCst);
            Taken(self)
        })
    }

    /// Drops tokio's tasks, and waits for its blocking calls.
    pub(crate) fn shut_down(&self) {
        let runtime = self.runtime().take();
        unwind::discard(runtime);
    }

    fn runtime(&self) -> MutexGuard<'_, Option<Runtime>> {
        self.runtime.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Taken<'_> {
    /// Waits for events and runs tokio's tasks, until `parker` is unparked or `timeout` has passed.
    pub(crate) fn park(&self, parker: &Parker, timeout: Option<Duration>) {
        self.drive(async {
            let mut timer = pin!(timeout.map(tokio::time::sleep));
            let mut is_registered = false;
            poll_fn(|context| {
                let is_unparked = match mem::replace(&mut is_registered, true) {
                    false => parker.register_unless_unparked(context.waker()),
                    true => parker.has_used_waker(),
                };
                match timer.as_mut().as_pin_mut() {
                    _ if is_unparked => Poll::Ready(()),
                    Some(timer) => timer.poll(context),
                    None => Poll::Pending,
                }
            })
            .await;
        });
        parker.forget_waker();
    }

    /// Takes the events that are ready, and runs some of tokio's tasks.
    pub(crate) fn poll(&self) {
        // The runtime looks at its events before it polls a future again that has yielded.
        self.drive(tokio::task::yield_now());
    }

    fn drive(&self, until: impl Future<Output = ()>) {
        if let Some(runtime) = &*self.0.runtime() {
            // tokio panics if the thread is inside another runtime, and a foreign waker may panic.
            unwind::discard(unwind::catch(|| runtime.block_on(until)));
        }
        self.0.turns.store(self.0.turns() + 1, Relaxed);
    }
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        self.0.driver.store(NO_DRIVER, Relaxed);
        fence(SeqCst);
    }
}

impl Drop for Reactor {
    /// For a pool that had no worker to shut it down. This thread may be one that must not block.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime().take() {
            runtime.shutdown_background();
        }
    }
}
