//! Stamps a task from its spawn or first wake to its next poll.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use super::timeline::Queued;

struct StampingWaker(Mutex<State>);

struct State {
    queued: Option<Queued>,
    task: Waker,
}

impl Wake for StampingWaker {
    fn wake(self: Arc<Self>) {
        let mut state = self.0.lock().unwrap();
        state.queued.get_or_insert_with(Queued::now);
        let task = state.task.clone();
        // The task may be polled at once, and would wait for this lock.
        drop(state);
        task.wake();
    }
}

pub(super) fn probed<F: Future>(future: F) -> impl Future<Output = F::Output> {
    let stamper = Arc::new(StampingWaker(Mutex::new(State {
        queued: Some(Queued::now()),
        task: Waker::noop().clone(),
    })));
    async move {
        let mut future = pin!(future);
        let waker = Waker::from(Arc::clone(&stamper));
        poll_fn(|cx| {
            let mut state = stamper.0.lock().unwrap();
            state.task.clone_from(cx.waker());
            if let Some(queued) = state.queued.take() {
                queued.start();
            }
            drop(state);
            future.as_mut().poll(&mut Context::from_waker(&waker))
        })
        .await
    }
}
