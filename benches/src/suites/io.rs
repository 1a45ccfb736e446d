//! The same tokio sockets and timers on our pool and on tokio's multi-thread runtime.

use super::hosted::hosted;
use crate::harness::{Case, Contender, Settings, Suite};
use crate::runtime::{Tokio, TokioIo, Ts};
use crate::workloads::io::{Echo, Hello, IoWorkload, LongPolls, Timers};

pub(super) const SUITE: Suite = Suite {
    name: "io",
    about: "Tokio's sockets and timers on our pool, beside tokio's own runtime",
    by_default: false,
    cases,
};

fn cases(settings: &Settings) -> Vec<Case> {
    let count = |usual| settings.scale.count(usual);
    let echo = |connections, round_trips| Echo {
        connections,
        round_trips: count(round_trips),
    };
    let hello = Hello {
        connections: 8,
        requests_each: count(400),
    };
    let timers = Timers {
        count: count(10_000),
    };
    let long_polls = |threads| LongPolls {
        busy_tasks: 2 * threads,
        arrivals: count(25),
    };
    let kinds: [&dyn Fn(usize) -> Case; 5] = [
        &|threads| case("echo-1", echo(1, 2000), threads),
        &|threads| case("echo-64", echo(64, 80), threads),
        &|threads| case("http-hello", hello, threads),
        &|threads| case("timers", timers, threads),
        &|threads| case("long-polls", long_polls(threads), threads).measuring("median wait"),
    ];
    (kinds.into_iter())
        .flat_map(|kind| settings.threads().into_iter().map(kind))
        .collect()
}

fn case(name: &str, workload: impl IoWorkload, threads: usize) -> Case {
    Case::new(name, workload.about(), threads)
        .contender(contender::<Ts>(workload, threads))
        .contender(contender::<Tokio>(workload, threads))
}

fn contender<E: TokioIo>(workload: impl IoWorkload, threads: usize) -> Contender {
    let start = move || E::with_drivers(threads);
    hosted(E::NAME, start, move |executor| workload.sample(executor))
}
