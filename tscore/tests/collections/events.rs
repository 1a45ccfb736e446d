//! The calls, commit points and returns of one schedule, in the order in which they happened.

use lincheck::{Call, Monitor, Rejection, Reply};
use shuttle::scheduler::TaskId;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Call(Call<u32>),
    Commit(Option<u32>),
    Return(Reply<u32>),
}

#[derive(Default)]
struct Log {
    now: u64,
    /// For each thread, when it last came to a point where shuttle may switch.
    switched_at: BTreeMap<TaskId, u64>,
    /// For each thread, when the access that it last reported as a commit point happened.
    committed_at: BTreeMap<TaskId, u64>,
    events: BTreeMap<u64, (usize, Event)>,
}

// Shuttle runs all the threads of a schedule on one real thread.
thread_local!(static LOG: RefCell<Log> = RefCell::default());

/// Notes that `task` has come to a point where shuttle may switch threads. There is one right after
/// each atomic access, so this also dates the access.
pub(crate) fn note_switch(task: TaskId) {
    LOG.with_borrow_mut(|log| {
        log.now += 1;
        log.switched_at.insert(task, log.now);
    });
}

fn note_commit() {
    let me = shuttle::current::me();
    LOG.with_borrow_mut(|log| log.committed_at.insert(me, log.switched_at[&me]));
}

fn note(event: Event) {
    let me = shuttle::current::me();
    LOG.with_borrow_mut(|log| {
        log.now += 1;
        log.events.insert(log.now, (me.into(), event));
    });
}

pub(crate) fn record_push(value: u32, push: impl FnOnce()) {
    note(Event::Call(Call::Push(value)));
    push();
    note(Event::Return(Reply::Done));
}

pub(crate) fn record_pop(pop: impl FnOnce() -> Option<u32>) -> Option<u32> {
    let me = shuttle::current::me();
    note(Event::Call(Call::Pop));
    let value = pop();
    LOG.with_borrow_mut(|log| {
        // If the pop reported no commit point, the monitor rejects its return.
        if let Some(time) = log.committed_at.remove(&me) {
            log.events.insert(time, (me.into(), Event::Commit(value)));
        }
    });
    note(Event::Return(value.into()));
    value
}

/// A monitor's reason for rejecting the last of `events`.
pub(crate) struct Rejected {
    pub(crate) events: Vec<(usize, Event)>,
    pub(crate) reason: Rejection<u32>,
}

/// Runs `schedule`, and gives what it recorded to `monitor`.
pub(crate) fn check(mut monitor: Monitor<u32>, schedule: impl FnOnce()) -> Result<(), Rejected> {
    tscore::commit::observe(note_commit);
    LOG.take();
    schedule();
    let mut events = Vec::new();
    for (id, event) in LOG.take().events.into_values() {
        events.push((id, event));
        let outcome = match event {
            Event::Call(call) => monitor.on_call(id, call),
            Event::Commit(value) => monitor.on_commit(id, value),
            Event::Return(reply) => monitor.on_return(id, reply),
        };
        if let Err(reason) = outcome {
            return Err(Rejected { events, reason });
        }
    }
    Ok(())
}

impl fmt::Debug for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (thread, event) in &self.events {
            write!(f, "\nthread {thread}: {event:?}")?;
        }
        write!(f, "\nrejected: {}", self.reason)
    }
}
