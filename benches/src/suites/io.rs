//! The same tokio sockets and timers on our pool and on tokio's multi-thread runtime.

use super::hosted::hosted;
use crate::harness::{Case, Contender, Settings, Suite};
use crate::runtime::{Runtime, Tokio, TokioIo, TokioOnTs, TokioRayon, Ts};
use crate::workloads::http::Load;
use crate::workloads::io::{self, Echo, Hello, InlineWork, IoWorkload, LongPolls, Timers};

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
    let inline_work = InlineWork {
        connections: 8,
        requests_each: count(100),
    };
    let load = |threads| Load {
        heavy_clients: 2 * threads,
        requests_each: count(40),
    };
    let kinds: [&dyn Fn(usize) -> Case; 11] = [
        &|threads| case::<Ts>("echo-1", echo(1, 2000), threads),
        &|threads| case::<Ts>("echo-64", echo(64, 80), threads),
        &|threads| case::<Ts>("http-hello", hello, threads),
        &|threads| case::<Ts>("timers", timers, threads),
        &|threads| case::<Ts>("long-polls", long_polls(threads), threads).measuring("median wait"),
        &|threads| case::<TokioOnTs>("tokio-spawn-echo-1", echo(1, 2000), threads),
        &|threads| case::<TokioOnTs>("tokio-spawn-echo-64", echo(64, 80), threads),
        &|threads| case::<TokioOnTs>("tokio-spawn-http", hello, threads),
        &|threads| case::<TokioOnTs>("tokio-spawn-timer", timers, threads),
        &|threads| case::<TokioOnTs>("axum-inline", inline_work, threads),
        &|threads| light_among_heavy(load(threads), threads),
    ];
    (kinds.into_iter())
        .flat_map(|kind| settings.threads().into_iter().map(kind))
        .collect()
}

fn case<Ours: TokioIo>(name: &str, workload: impl IoWorkload, threads: usize) -> Case {
    Case::new(name, workload.about(), threads)
        .contender(contender::<Ours>(workload, threads))
        .contender(contender::<Tokio>(workload, threads))
}

fn light_among_heavy(load: Load, threads: usize) -> Case {
    let about = format!(
        "light requests to axum, beside {} clients of a parallel count",
        load.heavy_clients
    );
    Case::new("axum-light", about, threads)
        .measuring("p99 of light requests")
        .contender(hosted(
            TokioOnTs::NAME,
            move || TokioOnTs::start(threads),
            move |pool| io::light_p99_on_ts(pool, load),
        ))
        .contender(hosted(
            TokioRayon::NAME,
            move || TokioRayon::with_drivers(threads),
            move |both| io::light_p99_on_tokio_and_rayon(both, load),
        ))
}

fn contender<E: TokioIo>(workload: impl IoWorkload, threads: usize) -> Contender {
    let start = move || E::with_drivers(threads);
    hosted(E::NAME, start, move |executor| workload.sample(executor))
}
