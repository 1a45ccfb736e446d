//! Rayon's consumers and adapters after `adaptive()`, against sequential code.
//!
//! A seed picks the pool, the length, the items' costs, the settings, and whether an item panics or cancels.
//! Every element that was made must be dropped once. `TS_LOOPS_SEEDS` sets how many seeds each test tries.

use crate::{beside, fail, panic_message, pool, spin};
use rayon::iter::Either;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet, HashMap, LinkedList, VecDeque};
use std::fmt::Debug;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex};
use std::{env, thread};
use testkit::{Drops, OnDrop, Tracked, watchdog};
use ts_scheduler::{CancelToken, ThreadPool};
use tsiter::Adaptive;
use tsiter::prelude::*;

static POOLS: LazyLock<[ThreadPool; 4]> = LazyLock::new(|| [1, 2, 3, 8].map(pool));

struct Element {
    value: usize,
    _tracked: Tracked,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trouble {
    None,
    PanicAt(usize),
    CancelAt(usize),
}

#[derive(Debug)]
struct Trial {
    len: usize,
    slow: Range<usize>,
    min_len: usize,
    max_len: usize,
    max_workers: usize,
    is_reproducible: bool,
    /// An index that searches look for, which may be past the end.
    target: usize,
    trouble: Trouble,
    troubles: AtomicUsize,
    token: CancelToken,
    drops: Drops,
}

impl Trial {
    fn new(rng: &mut fastrand::Rng) -> Self {
        let longest = 1 << rng.u32(1..13);
        let len = rng.usize(..longest);
        let (slow_from, troubled) = (rng.usize(..=len), rng.usize(..=len));
        let mut rarely = |usual| {
            if rng.u8(..5) == 0 {
                rng.usize(1..9)
            } else {
                usual
            }
        };
        Self {
            len,
            min_len: rarely(1),
            max_len: rarely(usize::MAX),
            max_workers: rarely(usize::MAX),
            slow: slow_from..slow_from + rng.usize(..40),
            is_reproducible: rng.u8(..4) == 0,
            target: rng.usize(..=len + len / 4),
            trouble: match rng.u8(..6) {
                0 => Trouble::PanicAt(troubled),
                1 => Trouble::CancelAt(troubled),
                _ => Trouble::None,
            },
            troubles: AtomicUsize::new(0),
            token: CancelToken::new(),
            drops: Drops::default(),
        }
    }

    fn elements(&self) -> Adaptive<impl IndexedParallelIterator<Item = Element>> {
        let element = |value| Element {
            value,
            _tracked: self.drops.track(),
        };
        let elements = (Vec::from_iter((0..self.len).map(element)).into_par_iter())
            .inspect(|element| self.visit(element.value))
            .with_min_len(self.min_len)
            .with_max_len(self.max_len);
        let elements = elements.adaptive().max_workers(self.max_workers);
        match self.is_reproducible {
            true => elements.reproducible(),
            false => elements,
        }
    }

    fn values(&self) -> impl ParallelIterator<Item = usize> {
        self.elements().map(|element| element.value)
    }

    fn all(&self) -> Range<usize> {
        0..self.len
    }

    fn visit(&self, index: usize) {
        if self.slow.contains(&index) {
            // On few cores, that lets the other threads in.
            thread::yield_now();
            spin(10_000);
        }
        match self.trouble {
            Trouble::PanicAt(troubled) if index == troubled => {
                self.troubles.fetch_add(1, SeqCst);
                fail()
            }
            Trouble::CancelAt(troubled) if index == troubled => {
                self.troubles.fetch_add(1, SeqCst);
                self.token.cancel();
            }
            _ => {}
        }
    }
}

fn check<T: PartialEq + Debug + Send>(parallel: fn(&Trial) -> T, sequential: fn(&Trial) -> T) {
    let seeds = env::var("TS_LOOPS_SEEDS").map_or(200, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let (_watchdog, mut rng) = (watchdog(), fastrand::Rng::with_seed(seed));
        let (trial, pool) = (&Trial::new(&mut rng), &POOLS[rng.usize(..POOLS.len())]);
        let _blame = OnDrop::new(|| {
            if thread::panicking() {
                eprintln!("seed {seed}: {trial:?}");
            }
        });
        let (run, mut outcome) = (|| trial.token.run(|| parallel(trial)), None);
        let message = panic_message(|| {
            outcome = Some(if rng.bool() {
                pool.install(run)
            } else {
                beside(pool, run)
            });
        });
        match (trial.troubles.load(SeqCst), trial.trouble) {
            (0, _) => assert_eq!(outcome, Some(Ok(sequential(trial))), "{message:?}"),
            (_, Trouble::PanicAt(_)) => assert_eq!(message, Some("an item has failed")),
            (_, _) => assert_eq!(outcome, Some(Err(ts_scheduler::Cancelled))),
        }
        assert_eq!(trial.drops.count(), trial.len);
    }
}

/// Each line is a test: its name, then what the loop gives, then what that must equal.
macro_rules! consumers {
    ($trial:ident; $($name:ident: $parallel:expr => $sequential:expr;)*) => {$(
        #[test]
        fn $name() {
            check(|$trial| $parallel, |$trial| $sequential);
        }
    )*};
}

/// Each line is a test, whose calls mean the same on both kinds of iterator.
macro_rules! alike {
    ($trial:ident; $($name:ident: { $($calls:tt)* })*) => {
        consumers! { $trial; $($name: $trial.values()$($calls)* => $trial.all()$($calls)*;)* }
    };
}

fn values(elements: impl IntoIterator<Item = Element>) -> Vec<usize> {
    elements.into_iter().map(|element| element.value).collect()
}

fn sorted(mut values: Vec<usize>) -> Vec<usize> {
    values.sort_unstable();
    values
}

/// Associative, and not commutative.
fn append(mut left: Vec<usize>, right: Vec<usize>) -> Vec<usize> {
    left.extend(right);
    left
}

fn push(values: Vec<usize>, value: usize) -> Vec<usize> {
    append(values, vec![value])
}

/// What `for_each` and its kin pass to their closure, sorted.
fn seen(consume: impl FnOnce(&(dyn Fn(usize) + Sync))) -> Vec<usize> {
    let seen = Mutex::new(Vec::new());
    consume(&|value| seen.lock().unwrap().push(value));
    sorted(seen.into_inner().unwrap())
}

fn unless_target(trial: &Trial, value: usize) -> Result<usize, usize> {
    if value == trial.target {
        Err(value)
    } else {
        Ok(value)
    }
}

alike! { t;
    count: { .count() }
    sum: { .sum::<usize>() }
    product: { .map(|n| std::num::Wrapping(2 * n + 1)).product::<std::num::Wrapping<usize>>() }
    min: { .min() }
    max: { .max() }
    min_by: { .min_by(|a, b| (a % 7).cmp(&(b % 7))) }
    max_by: { .max_by(|a, b| (a % 7).cmp(&(b % 7))) }
    min_by_key: { .min_by_key(|n| (n + 3) % 7) }
    max_by_key: { .max_by_key(|n| n % 7) }
    any: { .any(|n| n == t.target) }
    all: { .all(|n| n != t.target) }
    filter: { .filter(|n| n % 3 == 0).collect::<Vec<_>>() }
    filter_map: { .filter_map(|n| n.checked_sub(t.target)).collect::<Vec<_>>() }
    flat_map: { .flat_map(|n| [n, n + 1]).collect::<Vec<_>>() }
    flatten: { .map(|n| n.checked_sub(t.target)).flatten().collect::<Vec<_>>() }
    chain: { .chain(0..t.target).collect::<Vec<_>>() }
    copied: { .map(|n| &b"abc"[n % 3]).copied().collect::<Vec<_>>() }
    cloned: { .map(|n| &b"abc"[n % 3]).cloned().collect::<Vec<_>>() }
    unzip: { .map(|n| (n, n + 1)).unzip::<_, _, Vec<_>, Vec<_>>() }
    unzip_mixed: { .map(|n| (n, n + 1)).unzip::<_, _, LinkedList<_>, Vec<_>>() }
    collect_deque: { .collect::<VecDeque<_>>() }
    collect_set: { .collect::<BTreeSet<_>>() }
    collect_map: { .map(|n| (n % 10, n)).collect::<BTreeMap<_, _>>() }
    collect_hash_map: { .map(|n| (n % 10, n)).collect::<HashMap<_, _>>() }
    collect_string: { .map(|n| n.to_string()).collect::<String>() }
    collect_result: { .map(|n| unless_target(t, n)).collect::<Result<Vec<_>, _>>() }
    collect_option: { .map(|n| unless_target(t, n).ok()).collect::<Option<Vec<_>>>() }
}

consumers! { t;
    collect: values(t.elements().collect::<Vec<_>>()) => t.all().collect();
    collect_filtered: values(t.elements().filter(|e| e.value % 2 == 0).collect::<Vec<_>>())
        => t.all().step_by(2).collect();
    collect_vec_list: values(t.elements().collect_vec_list().into_iter().flatten()) => t.all().collect();
    par_extend: { let mut all = vec![7]; all.par_extend(t.values()); all } => append(vec![7], t.all().collect());
    partition: t.values().partition::<Vec<_>, Vec<_>, _>(|n| n % 3 == 0) => t.all().partition(|n| n % 3 == 0);
    partition_map: t.values().partition_map::<Vec<_>, Vec<_>, _, _, _>(|n| if n < t.target { Either::Left(n) } else { Either::Right(n) })
        => t.all().partition(|&n| n < t.target);
    intersperse: t.values().intersperse(0).collect::<Vec<_>>() => t.all().flat_map(|n| [0, n]).skip(1).collect();
    intersperse_unindexed: t.values().intersperse(0).fold(Vec::new, push).reduce(Vec::new, append)
        => t.all().flat_map(|n| [0, n]).skip(1).collect();
    update: t.values().update(|n| *n += 1).collect::<Vec<_>>() => (1..=t.len).collect();
    flat_map_iter: t.values().flat_map_iter(|n| n..n + n % 3).collect::<Vec<_>>()
        => t.all().flat_map(|n| n..n + n % 3).collect();
    flatten_iter: t.values().map(|n| [n; 2]).flatten_iter().sum::<usize>() => 2 * t.all().sum::<usize>();
    nested: t.values().flat_map(|n| (0..n % 5).into_par_iter().adaptive()).collect::<Vec<_>>()
        => t.all().flat_map(|n| 0..n % 5).collect();
    panic_fuse: t.values().panic_fuse().collect::<Vec<_>>() => t.all().collect();

    for_each: seen(|see| t.values().for_each(see)) => t.all().collect();
    for_each_with: seen(|see| t.values().for_each_with(see, |see, n| see(n))) => t.all().collect();
    for_each_init: seen(|see| t.elements().for_each_init(|| see, |see, e| see(e.value))) => t.all().collect();
    map_with: t.values().map_with(vec![1], |one, n| n + one[0]).collect::<Vec<_>>() => (1..=t.len).collect();
    map_init: values(t.elements().map_init(|| (), |(), e| e).collect::<Vec<_>>()) => t.all().collect();
    rayons_map_init: t.values().map_init(|| 1, |one, n| n + *one).collect::<Vec<_>>() => (1..=t.len).collect();
    try_for_each: t.values().try_for_each(|n| unless_target(t, n).map(drop))
        => t.all().try_for_each(|n| unless_target(t, n).map(drop));
    try_for_each_with: t.values().try_for_each_with(t, |t, n| unless_target(t, n).map(drop))
        => t.all().try_for_each(|n| unless_target(t, n).map(drop));
    try_for_each_init: t.elements().try_for_each_init(|| t, |t, e| unless_target(t, e.value).map(drop))
        => t.all().try_for_each(|n| unless_target(t, n).map(drop));

    reduce: t.values().map(|n| vec![n]).reduce(Vec::new, append) => t.all().collect();
    reduce_with: t.values().map(|n| vec![n]).reduce_with(append) => t.all().map(|n| vec![n]).reduce(append);
    fold: t.values().fold(Vec::new, push).collect::<Vec<_>>().concat() => t.all().collect();
    fold_with: t.values().fold_with(Vec::new(), push).reduce(Vec::new, append) => t.all().collect();
    try_reduce: t.values().map(|n| unless_target(t, n)).try_reduce(|| 0, |a, b| Ok(a + b))
        => t.all().map(|n| unless_target(t, n)).sum();
    try_reduce_with: t.values().map(|n| unless_target(t, n)).try_reduce_with(|a, b| Ok(a + b)).unwrap_or(Ok(0))
        => t.all().map(|n| unless_target(t, n)).sum();
    try_fold: t.values().try_fold(|| 0, |sum, n| Ok(sum + unless_target(t, n)?)).sum::<Result<usize, usize>>()
        => t.all().map(|n| unless_target(t, n)).sum();
    try_fold_with: t.values().try_fold_with(0, |sum, n| Ok(sum + unless_target(t, n)?)).sum::<Result<usize, usize>>()
        => t.all().map(|n| unless_target(t, n)).sum();

    find_any: t.elements().find_any(|e| e.value == t.target).map(|e| e.value) => t.all().find(|&n| n == t.target);
    find_first: t.elements().find_first(|e| e.value >= t.target).map(|e| e.value) => t.all().find(|&n| n >= t.target);
    find_last: t.elements().find_last(|e| e.value < t.target).map(|e| e.value) => t.all().rfind(|&n| n < t.target);
    find_first_in_chain: t.values().chain([usize::MAX]).find_first(|&n| n >= t.target)
        => t.all().chain([usize::MAX]).find(|&n| n >= t.target);
    find_map_any: t.values().find_map_any(|n| unless_target(t, n).err()) => t.all().find(|&n| n == t.target);
    find_map_first: t.values().find_map_first(|n| n.checked_sub(t.target)) => t.all().find_map(|n| n.checked_sub(t.target));
    find_map_last: t.values().find_map_last(|n| t.target.checked_sub(n)) => t.all().rev().find_map(|n| t.target.checked_sub(n));

    // Which items these keep depends on the timing.
    take_any: t.values().take_any(t.target).collect::<BTreeSet<_>>().len() => t.len.min(t.target);
    skip_any: t.values().skip_any(t.target).collect::<BTreeSet<_>>().len() => t.len.saturating_sub(t.target);
    take_any_while: t.values().take_any_while(|&n| n != t.target).count() == t.len => t.target >= t.len;
    skip_any_while: t.values().skip_any_while(|&n| n != t.target).any(|n| n == t.target) => t.target < t.len;
    while_some: t.values().map(|n| unless_target(t, n).ok()).while_some().count() == t.len => t.target >= t.len;
}

#[test]
fn every_kind_of_indexed_source_may_come_first() {
    fn compare<I: IndexedParallelIterator<Item: PartialEq + Debug> + Clone>(items: I) {
        let ours: Vec<_> = items.clone().adaptive().collect();
        assert_eq!(ours, items.collect::<Vec<_>>());
    }
    let _watchdog = watchdog();
    for len in [0, 1, 2, 7, 1000, 30_000] {
        let numbers = Vec::from_iter(0..len);
        let items = || numbers.par_iter();
        compare(items().rev().enumerate().skip(3).step_by(3));
        compare(items().zip(items().skip(1)).take(500));
        compare(items().chain(items()).intersperse(&0));
        compare(items().interleave(items().take(5)));
        compare(items().chunks(7));
        compare(items().fold_chunks(7, || 0, |sum, n| sum + n));
        compare(numbers.par_chunks(3).zip(numbers.par_rchunks(3)));
        compare(numbers.par_windows(2));
        compare(rayon::iter::repeat_n(String::from("again"), len));
        compare(VecDeque::from(numbers.clone()).into_par_iter());
        compare(('a'..='z').into_par_iter());

        let mut doubled = numbers.clone();
        doubled.par_iter_mut().adaptive().for_each(|n| *n *= 2);
        let drained: Vec<_> = doubled.par_drain(..).adaptive().map(|n| n / 2).collect();
        assert_eq!((drained, doubled), (numbers, Vec::new()));
    }
}

#[test]
fn a_search_of_the_longest_range_ends() {
    let _watchdog = watchdog();
    for pool in &*POOLS {
        let items = || (0..usize::MAX).into_par_iter().adaptive();
        assert_eq!(
            pool.install(|| items().find_first(|&n| n >= 100_000)),
            Some(100_000)
        );
        assert!(pool.install(|| items().any(|n| n == 100_000)));
    }
}

#[test]
fn no_fold_gets_fewer_items_than_with_min_len() {
    let _watchdog = watchdog();
    for len in [100, 199, 200, 1234, 20_000] {
        let items = (0..len).into_par_iter().with_min_len(100).adaptive();
        let folds = items
            .inspect(|_| spin(100))
            .fold(|| 0, |count, _| count + 1);
        let counts: Vec<usize> = POOLS[3].install(|| folds.collect());
        assert_eq!(counts.iter().sum::<usize>(), len);
        assert!(counts.iter().all(|&count| count >= 100), "{counts:?}");
    }
}
