//! What a run did, in terms that do not depend on the interleaving.

use crate::program::{Comparison, Program, StepId};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Collects an [`Outcome`]. Its counters are relaxed, so as to hide no missing synchronisation.
pub(crate) struct Record {
    steps: Vec<Counters>,
    order: Option<Mutex<Vec<Event>>>,
}

#[derive(Default)]
struct Counters {
    starts: AtomicU64,
    results: AtomicU64,
    handled_panics: AtomicU64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    Start(StepId),
    /// The helper of this step ran.
    Helper(StepId),
}

pub(crate) struct Outcome {
    steps: Vec<Totals>,
    order: Vec<Event>,
}

/// Sums over all the runs of a step.
#[derive(Debug, PartialEq)]
struct Totals {
    starts: u64,
    results: u64,
    /// The panics of this step that reached a pool's panic handler.
    handled_panics: u64,
}

impl Record {
    pub(crate) fn new(program: &Program) -> Self {
        Self {
            steps: (0..program.steps).map(|_| Counters::default()).collect(),
            order: (program.comparison == Comparison::ResultsAndOrder).then(Mutex::default),
        }
    }

    pub(crate) fn compares_order(&self) -> bool {
        self.order.is_some()
    }

    pub(crate) fn event(&self, event: Event) {
        if let Event::Start(step) = event {
            self.steps[step].starts.fetch_add(1, Relaxed);
        }
        if let Some(order) = &self.order {
            order.lock().unwrap().push(event);
        }
    }

    pub(crate) fn result(&self, step: StepId, result: u64) {
        self.steps[step].results.fetch_add(result, Relaxed);
    }

    pub(crate) fn handled_panic(&self, step: StepId) {
        self.steps[step].handled_panics.fetch_add(1, Relaxed);
    }

    /// Call it once every thread of the run has finished.
    pub(crate) fn outcome(&self) -> Outcome {
        let totals = |step: &Counters| Totals {
            starts: step.starts.load(Relaxed),
            results: step.results.load(Relaxed),
            handled_panics: step.handled_panics.load(Relaxed),
        };
        let order = self
            .order
            .as_ref()
            .map(|order| order.lock().unwrap().clone());
        Outcome {
            steps: self.steps.iter().map(totals).collect(),
            order: order.unwrap_or_default(),
        }
    }
}

impl Outcome {
    /// Says where the stand-in's outcome departs from this one, which is rayon's.
    pub(crate) fn difference(&self, stand_in: &Self) -> Option<String> {
        if self.order != stand_in.order {
            let pairs = self.order.iter().zip(&stand_in.order);
            let equal = pairs.take_while(|(a, b)| a == b).count();
            let [expected, actual] =
                [self, stand_in].map(|run| Vec::from_iter(run.order[equal..].iter().take(8)));
            return Some(format!(
                "the order after {equal} equal events\n   rayon: {expected:?}\nstand-in: {actual:?}"
            ));
        }
        // A step's result includes those of the steps within it, which have higher ids.
        let steps = self.steps.iter().zip(&stand_in.steps).enumerate();
        let (id, (expected, actual)) = steps.rev().find(|(_, (a, b))| a != b)?;
        Some(format!(
            "step {id}\n   rayon: {expected:?}\nstand-in: {actual:?}"
        ))
    }
}
