//! Small and large requests on one pool: what priorities and the time slice do for response times.

use std::time::Duration;

use anyhow::{Context, Result};
use tracing::{Span, info_span};
use ts_scheduler::{Priority, with_priority};

use super::hosted::hosted;
use crate::harness::{Case, Contender, Distribution, Sample, Settings, Suite, Unit};
use crate::runtime::{Detach, Rayon, Runtime, Ts, Variant};
use crate::workloads::requests::{Leaf, Mix, Outcome, Requests, Size, Split};

pub(super) const SUITE: Suite = Suite {
    name: "requests",
    about: "Response times of small requests among large ones, beside one and two rayon pools",
    by_default: false,
    cases,
};

pub(super) const TWO_POOLS: &str = "two-pools";

const SMALL_MEDIAN: &str = "small median";
const SMALL_P99: &str = "small p99";
const SMALL_LONGEST: &str = "small longest";
const LARGE_MEAN: &str = "large mean";
const LARGE_LONGEST: &str = "large longest";

/// One way to serve requests.
#[derive(Clone, Copy)]
enum Server {
    /// Our pool, which is not told the sizes.
    Unmarked(Variant),
    /// Our pool, with small requests marked `High`.
    SmallHigh,
    /// Our pool, with large requests marked `Low`.
    LargeLow,
    /// Our pool with a time slice, which carries a `tracing` span into each request.
    Traced,
    /// One rayon pool.
    Rayon,
    /// A rayon pool for each size.
    TwoPools,
}

const PLAIN: Server = Server::Unmarked(Variant::Default);
const SLICE: Server = Server::Unmarked(Variant::TimeSlice);

/// Turns what a round saw into its figures.
type Figures = fn(Outcome) -> Result<Sample>;

fn cases(settings: &Settings) -> Vec<Case> {
    let count = settings.scale.count(1000);
    let mut cases = Vec::new();
    for (leaf, usual_threads) in [(Leaf::Computing, 2), (Leaf::Sleeping, 32)] {
        for mix in [Mix::Bimodal, Mix::Pareto] {
            for percent in [60, 85] {
                let case = |threads| under_load(count, mix, leaf, percent, threads);
                cases.extend(settings.threads_or(&[usual_threads]).into_iter().map(case));
            }
        }
    }
    for case in [chunked, full_pool, overloaded] {
        let threads = settings.threads_or(&[2]).into_iter();
        cases.extend(threads.map(|threads| case(count.div_ceil(2), threads)));
    }
    cases
}

fn under_load(count: usize, mix: Mix, leaf: Leaf, percent: u32, threads: usize) -> Case {
    let requests = Requests {
        count,
        mix,
        leaf,
        split: Split::Fully,
        busy_workers: threads as f64 * f64::from(percent) / 100.0,
    };
    let name = match leaf {
        Leaf::Computing => format!("{}-{percent}", mix.name()),
        Leaf::Sleeping => format!("sleeping-{}-{percent}", mix.name()),
    };
    let servers = [
        PLAIN,
        Server::Unmarked(Variant::Lifo),
        Server::Unmarked(Variant::Fifo),
        Server::SmallHigh,
        Server::LargeLow,
        SLICE,
        Server::Traced,
        Server::Rayon,
        Server::TwoPools,
    ];
    let about = format!("{}, at {percent}% load", describe(requests));
    response_case(&name, about, threads)
        .contenders(servers.map(|server| server.contender(requests, threads, response_times)))
}

fn overloaded(count: usize, threads: usize) -> Case {
    under_load(2 * count, Mix::Bimodal, Leaf::Computing, 150, threads)
}

/// Requests that are loops. Rayon's pools run a real `par_iter`, and ours the same loop through `tsiter`, or else the
/// chunks that rayon would make. Nobody can give way inside a chunk, unless it has checkpoints.
fn chunked(count: usize, threads: usize) -> Case {
    let chunks = 2 * threads as u64;
    let requests = move |checkpoints| Requests {
        count,
        mix: Mix::Bimodal,
        leaf: Leaf::Computing,
        split: Split::Chunks {
            count: chunks,
            checkpoints,
        },
        busy_workers: 0.6 * threads as f64,
    };
    let without = |server: Server| server.contender(requests(false), threads, response_times);
    let with_checkpoints = |server: Server| {
        let mut contender = server.contender(requests(true), threads, response_times);
        contender.name += "+checkpoint";
        contender
    };
    let with_split = |split, suffix: &'static str| {
        move |server: Server| {
            let mut contender = server.contender(
                Requests {
                    split,
                    ..requests(false)
                },
                threads,
                response_times,
            );
            contender.name += suffix;
            contender
        }
    };
    let work = describe(requests(false));
    let about = format!("{work}, as loops or in {chunks} sequential chunks, at 60% load");
    response_case("chunked", about, threads)
        .contenders([PLAIN, Server::SmallHigh, SLICE].map(without))
        .contenders([Server::SmallHigh, SLICE].map(with_checkpoints))
        .contenders([Server::SmallHigh, SLICE].map(with_split(Split::Adaptive, "+tsiter")))
        .contenders([Server::Rayon, Server::TwoPools].map(with_split(Split::ParIter, "")))
}

fn full_pool(count: usize, threads: usize) -> Case {
    let requests = Requests {
        count,
        mix: Mix::Bimodal,
        leaf: Leaf::Computing,
        split: Split::Fully,
        busy_workers: f64::INFINITY,
    };
    let servers = [
        PLAIN,
        Server::SmallHigh,
        Server::LargeLow,
        SLICE,
        Server::Traced,
        Server::Rayon,
    ];
    let about = format!("{}, all at once", describe(requests));
    Case::new("full-pool", about, threads)
        .contenders(servers.map(|server| server.contender(requests, threads, throughput)))
}

fn describe(requests: Requests) -> String {
    let (sizes, leaves) = (requests.mix.about(), requests.leaf.about());
    format!("{} requests of {sizes} {leaves}", requests.count)
}

fn response_case(name: &str, about: String, threads: usize) -> Case {
    Case::new(name, about, threads)
        .measuring(SMALL_P99)
        .counting(&[
            SMALL_MEDIAN,
            SMALL_P99,
            SMALL_LONGEST,
            LARGE_MEAN,
            LARGE_LONGEST,
        ])
        .comparing(&[SMALL_P99, LARGE_MEAN], TWO_POOLS)
}

impl Server {
    fn contender(self, requests: Requests, threads: usize, figures: Figures) -> Contender {
        let mut rounds = Rounds { requests, next: 0 };
        let marked = move |name, small, large| {
            let mut rounds = Rounds { requests, next: 0 };
            let start = move || Ts::start(threads);
            hosted(name, start, move |pool| {
                let (requests, seed) = rounds.advance();
                figures(requests.run::<Ts>(seed, |size, job| {
                    let priority = if size == Size::Small { small } else { large };
                    with_priority(priority, || pool.detach(job));
                })?)
            })
        };
        match self {
            Self::SmallHigh => marked("small-high", Priority::High, Priority::Normal),
            Self::LargeLow => marked("large-low", Priority::Normal, Priority::Low),
            Self::Unmarked(variant) => {
                let start = move || variant.start(threads);
                hosted(variant.name(), start, move |pool| {
                    let (requests, seed) = rounds.advance();
                    figures(requests.run::<Ts>(seed, |_, job| pool.detach(job))?)
                })
            }
            Self::Traced => {
                let start = move || {
                    let builder = Variant::TimeSlice.builder(threads);
                    Ok(Ts(builder
                        .inherit(Span::current, |span, work| span.in_scope(work))
                        .build()?))
                };
                hosted("slice+inherit", start, move |pool: &Ts| {
                    let (requests, seed) = rounds.advance();
                    let _subscriber =
                        tracing::subscriber::set_default(tracing_subscriber::registry());
                    let submit = |_, job| info_span!("request").in_scope(|| pool.detach(job));
                    figures(requests.run::<Ts>(seed, submit)?)
                })
            }
            Self::Rayon => {
                let start = move || Rayon::start(threads);
                hosted(Rayon::NAME, start, move |pool| {
                    let (requests, seed) = rounds.advance();
                    figures(requests.run::<Rayon>(seed, |_, job| pool.detach(job))?)
                })
            }
            Self::TwoPools => Contender::new(TWO_POOLS, move || {
                let (small, large) = two_pools(requests, threads)?;
                Ok(move || {
                    let (requests, seed) = rounds.advance();
                    figures(requests.run::<Rayon>(seed, |size, job| match size {
                        Size::Small => small.detach(job),
                        Size::Large => large.detach(job),
                    })?)
                })
            }),
        }
    }
}

/// The pools for small and for large requests.
fn two_pools(requests: Requests, threads: usize) -> Result<(Rayon, Rayon)> {
    let (small, large) = match requests.leaf {
        // Either pool may use every core, and the kernel shares them out.
        Leaf::Computing => (threads, threads),
        // Here a thread stands for a core, so two full pools would have twice the machine.
        Leaf::Sleeping => {
            let small = (threads as f64 * requests.mix.small_share()).round() as usize;
            (small.max(1), (threads - small).max(1))
        }
    };
    Ok((Rayon::start(small)?, Rayon::start(large)?))
}

/// Numbers a contender's rounds. The number is the seed, so the rounds differ from each other and
/// are the same for all contenders.
struct Rounds {
    requests: Requests,
    next: u64,
}

impl Rounds {
    fn advance(&mut self) -> (Requests, u64) {
        let (mut requests, seed) = (self.requests, self.next);
        self.next += 1;
        // Round 0 only warms up.
        if seed == 0 {
            requests.count = requests.count.div_ceil(20);
        }
        (requests, seed)
    }
}

fn response_times(outcome: Outcome) -> Result<Sample> {
    let small = Distribution::of(outcome.small).context("no request was small")?;
    let in_pool = Distribution::of(outcome.small_in_pool).context("no request was small")?;
    let lags = Distribution::of(outcome.lags).context("no request was sent")?;
    let seconds = |fraction| small.at(fraction).as_secs_f64();
    let mut sample = Sample::new(small.at(0.99))
        .metric(SMALL_MEDIAN, Unit::Seconds, seconds(0.5))
        .metric(SMALL_P99, Unit::Seconds, seconds(0.99))
        .maximum(SMALL_LONGEST, Unit::Seconds, seconds(1.0));
    if let Some(longest) = outcome.large.iter().max() {
        let total: Duration = outcome.large.iter().sum();
        let mean = total.as_secs_f64() / outcome.large.len() as f64;
        sample = sample.metric(LARGE_MEAN, Unit::Seconds, mean).maximum(
            LARGE_LONGEST,
            Unit::Seconds,
            longest.as_secs_f64(),
        );
    }
    sample.waits = Some(small);
    let p99 = |times: Distribution| times.at(0.99).as_secs_f64();
    Ok(sample.metric("p99 lag", Unit::Seconds, p99(lags)).metric(
        "small p99 in pool",
        Unit::Seconds,
        p99(in_pool),
    ))
}

fn throughput(outcome: Outcome) -> Result<Sample> {
    let responses = outcome.small.len() + outcome.large.len();
    Ok(Sample::new(outcome.elapsed).operations(responses as u64))
}
