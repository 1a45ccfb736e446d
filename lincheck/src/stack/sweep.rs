//! Goes through the pops in the order of their returns, and removes only the values that must be
//! gone by then.
//!
//! The *present* pop is the one whose turn it is. A time is *closed* if a value pushed at that time
//! must be gone by the present pop's return. The pop closes the *span* from the return of its
//! value's push to its own call, since a value pushed in that span lies above the pop's value. An
//! empty pop closes all time before its call. If every time at which some push can take effect is
//! now closed, that push's value must be gone too, and the span grows to the call of that value's
//! pop. If that call comes after the present pop's return, the history is not linearizable.
//!
//! Otherwise, when the span stops growing, all these pops can take effect at its end, newest value
//! first. Each push that remains still has a time outside every span, so later values can be put
//! around the spans or between them. A sweep that reaches the end has thus found a linearization.
//!
//! A *leftover* is a value that no pop returned. One that must be gone needs a pending pop that was
//! called by the end of the span. It gets the latest such pop, which leaves the earlier ones for
//! spans that end earlier. If there is none, some span must be made longer, and
//! [`backtrack`](super::backtrack) chooses which.

use super::remaining::Remaining;
use super::timeline::Timeline;
use super::undo::UndoSet;
use std::ops::Range;

/// By when a pending pop must be called to remove a leftover.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// By the end of the span.
    Exact,
    /// By the return of the pop that closes the span. This rule never leaves a choice. It misses
    /// some violations, but every history that it rejects is one.
    Lenient,
}

/// Makes the pop with index `pop` take effect at `until` or later. Its span then reaches that far,
/// and can use pending pops that were called later.
#[derive(Clone, Copy)]
pub(super) struct Delay {
    pub(super) pop: usize,
    pub(super) until: usize,
}

/// The state before a pop's turn.
#[derive(Clone, Copy)]
struct Checkpoint {
    pop: usize,
    remaining: usize,
    closed: usize,
    pending_pops: usize,
    /// The end of that pop's span, if it needed pending pops.
    spent_at: Option<usize>,
}

pub(super) struct Sweep<'a> {
    timeline: &'a Timeline,
    rule: Rule,
    next_pop: usize,
    remaining: Remaining<'a>,
    /// The starts and ends of the closed spans, which do not touch.
    closed: UndoSet<(usize, usize)>,
    /// The calls of the pending pops that have removed nothing.
    pending_pops: UndoSet<usize>,
    /// The time until which each pop is delayed, or zero.
    delays: Vec<usize>,
    /// For the pops that are delayed or needed pending pops, and for one that has just failed.
    checkpoints: Vec<Checkpoint>,
    /// The work that delays have caused since [`take_cost`](Self::take_cost).
    cost: usize,
}

impl<'a> Sweep<'a> {
    pub(super) fn new(timeline: &'a Timeline, rule: Rule) -> Self {
        Self {
            timeline,
            rule,
            next_pop: 0,
            remaining: Remaining::new(&timeline.pushes),
            closed: UndoSet::from_iter([]),
            pending_pops: timeline.pending_pops.iter().copied().collect(),
            delays: vec![0; timeline.pops.len()],
            checkpoints: Vec::new(),
            cost: 0,
        }
    }

    /// Sweeps on to the end, or to a pop that fails. A failure returns the delays that could help,
    /// the most promising last. Any linearization that obeys the delays set so far also obeys one
    /// of those returned.
    pub(super) fn run(&mut self) -> Result<(), Vec<Delay>> {
        while self.next_pop < self.timeline.pops.len() {
            if let Err(delays) = self.take_turn(self.next_pop) {
                self.rewind(self.next_pop);
                return Err(delays);
            }
            self.next_pop += 1;
        }
        Ok(())
    }

    /// Sets a pop's delay, and returns the one that it had.
    pub(super) fn replace(&mut self, Delay { pop, until }: Delay) -> Delay {
        self.rewind(pop);
        let until = std::mem::replace(&mut self.delays[pop], until);
        Delay { pop, until }
    }

    pub(super) fn take_cost(&mut self) -> usize {
        std::mem::take(&mut self.cost)
    }

    /// Removes the value of pop `index` and all above it. A failure leaves a checkpoint to undo it.
    fn take_turn(&mut self, index: usize) -> Result<(), Vec<Delay>> {
        let (pop, pushes) = (self.timeline.pops[index], &self.timeline.pushes);
        if pop.push.is_some_and(|push| !self.remaining.contains(push)) {
            return Ok(());
        }
        let mut checkpoint = Checkpoint {
            pop: index,
            remaining: self.remaining.version(),
            closed: self.closed.version(),
            pending_pops: self.pending_pops.version(),
            spent_at: None,
        };

        let mut span = 0..pop.called.max(self.delays[index]);
        if let Some(push) = pop.push {
            self.remaining.remove(push);
            span.start = pushes[push].returned;
        }
        let mut leftovers = 0;
        self.absorb_closed(&mut span);
        while let Some(above) = self.remaining.find_within(&span) {
            self.remaining.remove(above);
            match pushes[above].pop_called {
                Some(called) if called > pop.returned => {
                    self.checkpoints.push(checkpoint);
                    return Err(Vec::new());
                }
                Some(called) => span.end = span.end.max(called),
                None => leftovers += 1,
            }
            self.absorb_closed(&mut span);
        }
        self.closed.insert((span.start, span.end));

        checkpoint.spent_at = (leftovers > 0).then_some(span.end);
        if leftovers > 0 || self.delays[index] > 0 {
            self.checkpoints.push(checkpoint);
        }
        let called_by = match self.rule {
            Rule::Exact => span.end,
            Rule::Lenient => pop.returned,
        };
        for missing in (1..=leftovers).rev() {
            match self.pending_pops.last_up_to(called_by) {
                Some(called) => self.pending_pops.remove(called),
                None => return Err(self.possible_delays(missing)),
            }
        }
        Ok(())
    }

    /// Takes the closed spans that touch `span` out of the set, and makes them part of it.
    fn absorb_closed(&mut self, span: &mut Range<usize>) {
        while let Some((start, end)) = self.closed.last_up_to((span.end, usize::MAX))
            && end >= span.start
        {
            self.closed.remove((start, end));
            *span = span.start.min(start)..span.end.max(end);
        }
    }

    /// The delays that could help when the present span lacks `missing` pending pops.
    ///
    /// Let `until` be the time by which that many unused pending pops have been called. The spans
    /// that end before `until` hold more leftovers than there are pending pops called before
    /// `until`. So one of those leftovers stays on the stack until then, and its span must reach
    /// that far.
    fn possible_delays(&mut self, missing: usize) -> Vec<Delay> {
        let Some(until) = self.pending_pops.nth(missing - 1) else {
            return Vec::new();
        };
        let pops = &self.timeline.pops;
        let returns_too_early = |checkpoint: &Checkpoint| pops[checkpoint.pop].returned < until;
        let can_wait = &self.checkpoints[self.checkpoints.partition_point(returns_too_early)..];
        self.cost += can_wait.len();
        let mut ends: Vec<_> = (can_wait.iter())
            .filter_map(|checkpoint| Some((checkpoint.spent_at?, checkpoint.pop)))
            .filter(|&(end, _)| end < until)
            .collect();
        // The span that ends last has the least to grow.
        ends.sort_unstable();
        ends.iter().map(|&(_, pop)| Delay { pop, until }).collect()
    }

    /// Undoes the turns from the first checkpoint at or after `pop`.
    fn rewind(&mut self, pop: usize) {
        let kept = self
            .checkpoints
            .partition_point(|earlier| earlier.pop < pop);
        if let Some(checkpoint) = self.checkpoints.drain(kept..).next() {
            self.cost += (self.next_pop - checkpoint.pop + 1)
                + self.remaining.roll_back(checkpoint.remaining)
                + self.closed.roll_back(checkpoint.closed)
                + self.pending_pops.roll_back(checkpoint.pending_pops);
            self.next_pop = checkpoint.pop;
        }
    }
}
