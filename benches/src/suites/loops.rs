//! `tsiter`'s loops, beside rayon, paralight, orx-parallel and sequential code.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::hosted::hosted;
use crate::harness::{Case, Scale, Settings, Suite, Unit, cores};
use crate::runtime::{ByOne, Caller, Loops, Orx, Paralight, Rayon, Sequential, Ts};
use crate::workloads::loops::{Calls, Collected, Filtered, Loop, Nested, Sum, Uneven};

pub(super) const SUITE: Suite = Suite {
    name: "loops",
    about: "Parallel loops with tsiter, beside rayon, paralight, orx-parallel and sequential code",
    by_default: false,
    cases: |settings| at_each_thread_count(settings, all),
};

/// From about 10 ns of work to about 100 ms. The sizes lie closest together where a second thread
/// begins to pay.
const SIZES: [usize; 10] = [
    10,
    100,
    1_000,
    10_000,
    30_000,
    100_000,
    300_000,
    1_000_000,
    10_000_000,
    100_000_000,
];

const ONE_FROM_OUTSIDE: Calls = Calls {
    from: Caller::Outside,
    count: 1,
};

/// The few cases for which the overview has time.
pub(super) fn selection(settings: &Settings) -> Vec<Case> {
    at_each_thread_count(settings, |scale, threads| {
        let sum = |name, len| sum(name, scale.count(len), ONE_FROM_OUTSIDE, threads);
        let mut cases = vec![sum("short-sum", 30_000), sum("long-sum", 10_000_000)];
        cases.extend(uneven(scale, threads).into_iter().take(1));
        cases
    })
}

fn at_each_thread_count(settings: &Settings, cases: fn(Scale, usize) -> Vec<Case>) -> Vec<Case> {
    let threads = settings.threads_or(&[cores()]).into_iter();
    threads
        .flat_map(|threads| cases(settings.scale, threads))
        .collect()
}

fn all(scale: Scale, threads: usize) -> Vec<Case> {
    let kinds = [sizes, uneven, collected, nested];
    kinds
        .iter()
        .flat_map(|cases| cases(scale, threads))
        .collect()
}

fn sizes(scale: Scale, threads: usize) -> Vec<Case> {
    let mut lens = SIZES.map(|len| scale.count(len)).to_vec();
    lens.dedup();
    let mut cases = Vec::new();
    for (name, from, is_series) in [
        ("size-idle", Caller::Outside, false),
        ("size-series", Caller::Outside, true),
        ("size-worker-idle", Caller::Worker, false),
        ("size-worker-series", Caller::Worker, true),
    ] {
        for &len in &lens {
            let count = match is_series {
                true => (scale.count(5_000_000) / len).clamp(2, 5_000) as u32,
                false => 1,
            };
            let case = sum(name, len, Calls { from, count }, threads);
            cases.push(case.parameter("items", Unit::Count, len as f64));
        }
    }
    cases
}

fn sum(name: &str, len: usize, calls: Calls, threads: usize) -> Case {
    let about = format!("a sum of {len} light items");
    let entry = Entry::new(name, &about, Sum(len), calls, threads)
        .on::<Ts>()
        .on::<Rayon>();
    match calls.from {
        Caller::Outside => entry.on::<Paralight<false>>().on::<Orx>().case(),
        Caller::Worker => entry.case(),
    }
}

fn uneven(scale: Scale, threads: usize) -> Vec<Case> {
    let micros = |count| Duration::from_micros(count).mul_f64(scale.factor());
    let heavy = |slow| Uneven {
        len: 2000,
        slow,
        slow_time: micros(100),
        quick_time: micros(1) / 10,
        was_quick: false,
    };
    let one_slow = |index| Uneven {
        len: 1000,
        slow: index..index + 1,
        slow_time: micros(5000),
        quick_time: micros(5),
        was_quick: false,
    };
    let turns_slow = Uneven {
        len: 100,
        was_quick: true,
        ..heavy(0..100)
    };
    let case = |(name, work): (&str, Uneven)| {
        let Uneven {
            len,
            slow,
            slow_time,
            quick_time,
            ..
        } = &work;
        let about = match work.was_quick {
            true => format!("{len} items of {slow_time:?} that took no time in the calls before"),
            false => format!("{len} items, of {slow_time:?} at {slow:?} and else {quick_time:?}"),
        };
        Entry::new(name, &about, work, ONE_FROM_OUTSIDE, threads)
            .on::<Ts>()
            .on::<Rayon>()
            .on::<ByOne<Rayon>>()
            .on::<Paralight<true>>()
            .on::<Orx>()
            .on::<ByOne<Orx>>()
            .case()
    };
    let works = [
        ("heavy-front", heavy(0..100)),
        ("heavy-middle", heavy(950..1050)),
        ("heavy-end", heavy(1900..2000)),
        ("slow-first", one_slow(0)),
        ("slow-400th", one_slow(399)),
        ("slow-600th", one_slow(599)),
        ("slow-last", one_slow(999)),
        ("turns-slow", turns_slow),
    ];
    works.map(case).into()
}

fn collected(scale: Scale, threads: usize) -> Vec<Case> {
    let len = scale.count(2_000_000);
    let about = format!("{len} light items into a Vec");
    let all = Entry::new("collect", &about, Collected(len), ONE_FROM_OUTSIDE, threads);
    let about = format!("half of {about}");
    let half = Entry::new("filter", &about, Filtered(len), ONE_FROM_OUTSIDE, threads);
    vec![
        all.on::<Ts>().on::<Rayon>().on::<Orx>().case(),
        half.on::<Ts>().on::<Rayon>().on::<Orx>().case(),
    ]
}

fn nested(scale: Scale, threads: usize) -> Vec<Case> {
    let shapes = [
        ("rows-of-100", scale.count(20_000), 100),
        ("rows-of-40k", scale.count(200), 40_000),
        ("three-rows", 3, scale.count(3_000_000)),
    ];
    let case = |(name, rows, columns)| {
        let about = format!("{rows} nested sums of {columns} light items");
        let entry = Entry::new(
            name,
            &about,
            Nested { rows, columns },
            ONE_FROM_OUTSIDE,
            threads,
        );
        entry.on::<Ts>().on::<Rayon>().case()
    };
    shapes.map(case).into()
}

/// A case that is being given its contenders.
struct Entry<W: Loop<Sequential>> {
    case: Case,
    calls: Calls,
    /// The work, and its answer once a contender has needed that.
    work: Arc<(W, OnceLock<W::Answer>)>,
}

impl<W: Loop<Sequential> + 'static> Entry<W> {
    fn new(name: &str, about: &str, work: W, calls: Calls, threads: usize) -> Self {
        let from = match calls.from {
            Caller::Outside => "from outside",
            Caller::Worker => "from a worker",
        };
        let about = match calls.count {
            1 => format!("{about}, {from} after a pause"),
            count => format!("{about}, {from}, {count} times in a row"),
        };
        Self {
            case: Case::new(name, about, threads).measuring("time of a call"),
            calls,
            work: Arc::new((work, OnceLock::new())),
        }
    }

    fn on<L: Loops>(mut self) -> Self
    where
        W: Loop<L, Answer = <W as Loop<Sequential>>::Answer>,
    {
        let (shared, calls, threads) = (Arc::clone(&self.work), self.calls, self.case.threads);
        let sample = move |library: &L| {
            let (work, expected) = &*shared;
            calls.sample(
                work,
                library,
                expected.get_or_init(|| work.run(&Sequential)),
            )
        };
        self.case = (self.case).contender(hosted(L::NAME, move || L::start(threads), sample));
        self
    }

    /// Sequential code comes last in every case.
    fn case(self) -> Case {
        self.on::<Sequential>().case
    }
}
