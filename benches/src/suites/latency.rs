//! How long a small job waits: on an idle pool, on a busy one, and behind a server.

use std::time::Duration;

use anyhow::{Context, Result};
use ts_examples::http::TIME_SLICE;

use super::activity::Activity;
use super::hosted::hosted;
use crate::harness::{Case, Contender, Distribution, Sample, Scale, Settings, Suite, Unit, cores};
use crate::runtime::{Executor, Fork, Rayon, Runtime, Tokio, TokioRayon, Ts, Variant};
use crate::workloads::busy::{self, Arrivals, INTERVAL, LEAF};
use crate::workloads::handoff::{closures_from_outside, closures_from_worker, wakes_from_outside};
use crate::workloads::http::{self, Load};

pub(super) const SUITE: Suite = Suite {
    name: "latency",
    about: "Hand-offs to idle workers, futures on a busy pool, and an HTTP server under load",
    by_default: false,
    cases,
};

const MEDIAN_WAIT: &str = "median wait";

fn cases(settings: &Settings) -> Vec<Case> {
    let scale = settings.scale;
    let threads = settings.threads_or(&[cores()]);
    let mut cases = Vec::new();
    let mut add = |case: &dyn Fn(usize) -> Option<Case>| {
        cases.extend(threads.iter().filter_map(|&threads| case(threads)));
    };
    add(&|threads| {
        let names = ("handoff-outside", "closures spawned by another thread");
        Some(handoff::<Rayon>(
            names,
            threads,
            scale,
            closures_from_outside,
            closures_from_outside,
        ))
    });
    add(&|threads| {
        let names = ("handoff-worker", "closures spawned by a busy worker");
        (threads > 1).then(|| {
            handoff::<Rayon>(
                names,
                threads,
                scale,
                closures_from_worker,
                closures_from_worker,
            )
        })
    });
    add(&|threads| {
        let names = ("handoff-wake", "wakes of a task by another thread");
        Some(handoff::<Tokio>(
            names,
            threads,
            scale,
            wakes_from_outside,
            wakes_from_outside,
        ))
    });
    add(&|threads| Some(busy_pool(Arrivals::Outside, threads, scale)));
    add(&|threads| Some(busy_pool(Arrivals::Timers, threads, scale)));
    add(&|threads| Some(server(threads, scale)));
    cases
}

type Handoff<R> = fn(&R, usize) -> Vec<Duration>;

fn handoff<Peer: Runtime>(
    (name, what): (&str, &str),
    threads: usize,
    scale: Scale,
    on_ours: Handoff<Ts>,
    on_peer: Handoff<Peer>,
) -> Case {
    let count = scale.count(2000);
    let ours = [Variant::Default, Variant::NoElimination].map(|variant| {
        hosted(
            variant.name(),
            move || variant.start(threads),
            move |pool| {
                let (waits, activity) = Activity::during(pool, || on_ours(pool, count));
                let eliminations = activity.of(|c| c.eliminations);
                Ok(median_of(waits)?.metric("eliminations", Unit::Count, eliminations))
            },
        )
    });
    let start = move || Peer::start(threads);
    Case::new(name, format!("{count} {what}, one at a time"), threads)
        .measuring(MEDIAN_WAIT)
        .contenders(ours)
        .contender(hosted(Peer::NAME, start, move |peer| {
            median_of(on_peer(peer, count))
        }))
}

fn busy_pool(arrivals: Arrivals, threads: usize, scale: Scale) -> Case {
    let leaves = scale.count(25) * threads;
    let (name, source) = match arrivals {
        Arrivals::Outside => ("busy-outside", "a future from outside"),
        Arrivals::Timers => ("busy-timers", "a timer"),
    };
    let ours = |variant: Variant| -> Contender {
        let start = move || variant.start(threads);
        hosted(variant.name(), start, move |pool| {
            disturbed(pool, pool, leaves, arrivals)
        })
    };
    let start = move || TokioRayon::start(threads);
    let peer = hosted(TokioRayon::NAME, start, move |both| {
        disturbed(&*both.rayon, &both.tokio, leaves, arrivals)
    });
    let about = format!("{source} every {INTERVAL:?} during a tree of {leaves} leaves of {LEAF:?}");
    Case::new(name, about, threads)
        .measuring(MEDIAN_WAIT)
        .contenders([ours(Variant::Default), peer, ours(Variant::NoStandby)])
}

fn disturbed(
    pool: &impl Fork,
    executor: &impl Executor,
    leaves: usize,
    arrivals: Arrivals,
) -> Result<Sample> {
    let outcome = busy::run(pool, executor, leaves, arrivals)?;
    let slowdown = outcome.tree_disturbed.div_duration_f64(outcome.tree_alone);
    Ok(median_of(outcome.waits)?
        .metric("tree", Unit::Seconds, outcome.tree_disturbed.as_secs_f64())
        .metric("tree slowdown %", Unit::Count, 100.0 * (slowdown - 1.0)))
}

fn server(threads: usize, scale: Scale) -> Case {
    let load = Load {
        heavy_clients: threads,
        requests_each: scale.count(20),
    };
    let ours = |variant: Variant| {
        let builder = move || variant.builder(threads).time_slice(TIME_SLICE);
        let start = move || Ok(Ts(builder().build()?));
        hosted(variant.name(), start, move |pool| {
            served(http::on_ts(pool, load)?)
        })
    };
    let start = move || TokioRayon::with_drivers(threads);
    let peer = hosted(TokioRayon::NAME, start, move |both| {
        served(http::on_tokio_and_rayon(both, load)?)
    });
    let heavy = load.heavy_clients * load.requests_each;
    let about = format!("light requests beside {heavy} heavy ones, {threads} at a time");
    Case::new("http", about, threads)
        .measuring(MEDIAN_WAIT)
        .contenders([ours(Variant::Default), peer, ours(Variant::NoStandby)])
}

fn served(outcome: http::Outcome) -> Result<Sample> {
    let rate = outcome.heavy.len() as f64 / outcome.elapsed.as_secs_f64();
    let heavy = Distribution::of(outcome.heavy).context("no heavy request was sent")?;
    Ok(median_of(outcome.light)?
        .metric("heavy median", Unit::Seconds, heavy.at(0.5).as_secs_f64())
        .metric("heavy p99", Unit::Seconds, heavy.at(0.99).as_secs_f64())
        .metric("heavy rate", Unit::PerSecond, rate))
}

fn median_of(waits: Vec<Duration>) -> Result<Sample> {
    let waits = Distribution::of(waits).context("nothing waited")?;
    Ok(Sample::new(waits.at(0.5)).waits(waits))
}
