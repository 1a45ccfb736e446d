//! Seeded random programs, and the check of what they did.

use crate::subject::{AnyClock, End, Kind, Subject};
use fastrand::Rng;
use lincheck::{Deque, DequeCall, Log, Recorder, Reply, Specification, Verdict};
use std::fmt::{self, Display};
use std::sync::Arc;

#[cfg(ts_shuttle)]
use shuttle::{sync::Barrier, thread};
#[cfg(not(ts_shuttle))]
use std::{sync::Barrier, thread};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    Push(End, u32),
    Pop(End),
    /// Replies `Empty` or `Done`.
    IsEmpty,
}

pub(crate) const fn push(value: u32) -> Step {
    Step::Push(End::Right, value)
}

impl Step {
    /// Lets shuttle switch threads between steps. Otherwise a thread could pause only within an
    /// operation. That operation would overlap all that runs meanwhile, so the checker would accept
    /// it in any order.
    #[cfg(ts_shuttle)]
    pub(crate) fn pause() {
        (0..8).for_each(|_| thread::yield_now());
    }

    pub(crate) fn run(self, subject: &Subject<u32>, log: &mut StepLog) -> Reply<u32> {
        *log.record(self, || match self {
            Self::Push(end, value) => {
                subject.push(end, value);
                Reply::Done
            }
            Self::Pop(end) => subject.pop(end).into(),
            Self::IsEmpty if subject.is_empty() => Reply::Empty,
            Self::IsEmpty => Reply::Done,
        })
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

pub(crate) type StepLog = Log<Step, Reply<u32>>;
pub(crate) type StepVerdict = Verdict<Step, Reply<u32>>;

/// A sequential deque that also answers `IsEmpty`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Model(Deque<u32>);

impl Specification for Model {
    type Call = Step;
    type Reply = Reply<u32>;

    fn apply(&mut self, step: &Step) -> Reply<u32> {
        self.0.apply(&match *step {
            Step::Push(End::Left, value) => DequeCall::PushLeft(value),
            Step::Push(End::Right, value) => DequeCall::PushRight(value),
            Step::Pop(End::Left) => DequeCall::PopLeft,
            Step::Pop(End::Right) => DequeCall::PopRight,
            Step::IsEmpty if self.0 == Deque::new() => return Reply::Empty,
            Step::IsEmpty => return Reply::Done,
        })
    }
}

pub(crate) fn verdict(recorder: Recorder<Step, Reply<u32>>) -> StepVerdict {
    lincheck::check(&recorder.finish(), Model::default()).expect("the history is small")
}

/// What one thread does first, and then what several do at once.
#[derive(Debug)]
pub(crate) struct Program {
    pub(crate) kind: Kind,
    /// Whether each thread has its pools before the history begins.
    pub(crate) warm: bool,
    pub(crate) prelude: Vec<Step>,
    pub(crate) threads: Vec<Vec<Step>>,
}

impl Program {
    /// No thread gets more than a few pushes ahead, which keeps the checker's search short and the
    /// collection near its hard case, empty.
    pub(crate) fn random(kind: Kind, seed: u64, threads: usize, steps: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut values = 1..;
        let mut script = |steps: usize, push_percent: u32, rng: &mut Rng| {
            let mut lead = 0;
            let step = |_| {
                let end = |ends: &[End], rng: &mut Rng| ends[rng.usize(..ends.len())];
                // A blocking pop must be sure of an element.
                let must_push = kind == Kind::Cts && lead == 0;
                if rng.u32(..8) == 0 {
                    Step::IsEmpty
                } else if must_push || (lead < 3 && rng.u32(..100) < push_percent) {
                    lead += 1;
                    Step::Push(end(kind.push_ends(), rng), values.next().unwrap())
                } else {
                    lead = 0.max(lead - 1);
                    Step::Pop(end(kind.pop_ends(), rng))
                }
            };
            (0..steps).map(step).collect()
        };
        let prelude = script(rng.usize(..4), 90, &mut rng);
        let threads = (0..threads)
            .map(|_| script(steps, [15, 50, 85][rng.usize(..3)], &mut rng))
            .collect();
        Self {
            kind,
            warm: rng.bool(),
            prelude,
            threads,
        }
    }

    /// A random program that is small enough for shuttle, drawn from shuttle's own random numbers.
    #[cfg(ts_shuttle)]
    pub(crate) fn for_schedule(kind: Kind) -> Self {
        use shuttle::rand::{Rng, thread_rng};
        let sizes = [(4, 3), (4, 4), (5, 2), (6, 2), (3, 8), (2, 16)];
        let (threads, steps) = sizes[thread_rng().gen_range(0..sizes.len())];
        Self::random(kind, thread_rng().r#gen(), threads, steps)
    }

    #[cfg(ts_shuttle)]
    pub(crate) fn fixed(kind: Kind, threads: &[&[Step]]) -> Self {
        Self {
            kind,
            warm: true,
            prelude: Vec::new(),
            threads: threads.iter().map(|steps| steps.to_vec()).collect(),
        }
    }

    /// Runs the program, drains the collection, and checks the whole history.
    pub(crate) fn run(&self, clock: AnyClock) -> StepVerdict {
        let (subject, recorder) = (&Arc::new(self.kind.with_clock(clock)), Recorder::new());
        let player = |steps: &[Step]| {
            let (steps, subject, mut log) = (steps.to_vec(), Arc::clone(subject), recorder.log());
            move || {
                for step in &steps {
                    #[cfg(ts_shuttle)]
                    Step::pause();
                    step.run(&subject, &mut log);
                }
            }
        };
        let meet = Arc::new(Barrier::new(self.threads.len() + 1));
        let warm_ends = if self.warm {
            self.kind.push_ends()
        } else {
            &[]
        };
        let pop_end = self.kind.pop_ends()[0];
        let spawn = |steps: &Vec<Step>| {
            let (mut play, subject, meet) = (player(steps), Arc::clone(subject), Arc::clone(&meet));
            thread::spawn(move || {
                for &end in warm_ends {
                    subject.push(end, 0);
                    assert_eq!(subject.pop(pop_end), Some(0));
                }
                (0..2).for_each(|_| _ = meet.wait());
                play();
            })
        };
        let threads: Vec<_> = self.threads.iter().map(spawn).collect();
        meet.wait();
        player(&self.prelude)();
        meet.wait();
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        let mut log = recorder.log();
        for &end in self.kind.pop_ends().iter().cycle() {
            if Step::IsEmpty.run(subject, &mut log) == Reply::Empty
                || Step::Pop(end).run(subject, &mut log) == Reply::Empty
            {
                break;
            }
        }
        drop(log);
        verdict(recorder)
    }

    #[track_caller]
    pub(crate) fn expect_linearizable(&self, verdict: StepVerdict, context: impl Display) {
        if let Verdict::Violation(violation) = verdict {
            panic!("{:?}, {context}:\n{violation}", self.kind);
        }
    }
}
