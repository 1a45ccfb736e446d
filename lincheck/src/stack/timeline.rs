//! A stack history reduced to the times that matter.
//!
//! A time is the position of a call or a return among all of them. Whatever takes effect at a time
//! does so just after that event, so an operation's times are `called..returned`.

use crate::calls::{Call, Reply};
use crate::history::{Event, History};
use crate::matching::Pair;

#[derive(Default)]
pub(super) struct Timeline {
    /// In the order of their calls.
    pub(super) pushes: Vec<Push>,
    /// In the order of their returns.
    pub(super) pops: Vec<Pop>,
    /// When each was called.
    pub(super) pending_pops: Vec<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Push {
    pub(super) called: usize,
    pub(super) returned: usize,
    /// `None` for a leftover, a value that no pop returned.
    pub(super) pop_called: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Pop {
    pub(super) called: usize,
    pub(super) returned: usize,
    /// An index into the pushes, or `None` if it found nothing.
    pub(super) push: Option<usize>,
}

impl Timeline {
    pub(super) fn new<T>(history: &History<Call<T>, Reply<T>>, pairs: &[Pair]) -> Self {
        let operations = history.operations();
        let mut called = vec![0; operations.len()];
        let mut returned = vec![usize::MAX; operations.len()];
        for (time, event) in history.events().into_iter().enumerate() {
            match event {
                Event::Call(index) => called[index] = time,
                Event::Return(index) => returned[index] = time,
            }
        }
        let pop_at = |index: usize, push| Pop {
            called: called[index],
            returned: returned[index],
            push,
        };

        let mut timeline = Self::default();
        for &Pair { push, pop } in pairs {
            // Two kinds of push are left out. One that overlaps its value's pop can take effect
            // just before that pop, in nobody's way. A pending one whose value no pop returned need
            // not take effect at all.
            if returned[push] < pop.map_or(usize::MAX, |pop| called[pop]) {
                let index = Some(timeline.pushes.len());
                timeline.pops.extend(pop.map(|pop| pop_at(pop, index)));
                timeline.pushes.push(Push {
                    called: called[push],
                    returned: returned[push],
                    pop_called: pop.map(|pop| called[pop]),
                });
            }
        }
        for (index, operation) in operations.iter().enumerate() {
            match (operation.call(), operation.reply()) {
                (Call::Pop, Some(Reply::Empty)) => timeline.pops.push(pop_at(index, None)),
                (Call::Pop, None) => timeline.pending_pops.push(called[index]),
                _ => {}
            }
        }
        timeline.pops.sort_unstable_by_key(|pop| pop.returned);
        timeline
    }
}
