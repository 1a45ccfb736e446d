//! The sleep protocol.

use super::{Queue, model, search, start};
use crate::registry::sleep::{Sleep, SleepKind};
use crate::registry::{Backlog, Context, Filter};
use crate::sys::time::Time;
use std::sync::Arc;
use tsdeque::work::{Owner, Pushed, Steal};

#[test]
fn two_jobs_reach_two_workers_that_each_take_one() {
    for second in [Filter::Everything, Filter::Closures] {
        model(2, move || {
            let pool = Arc::new((Sleep::new(2), Queue::default()));
            let workers = [(0, Filter::Everything), (1, second.clone())].map(|(worker, filter)| {
                start(&pool, move |(sleep, queue)| {
                    search(
                        sleep,
                        (worker, &filter),
                        || queue.has_job(),
                        || queue.take(),
                    );
                    if sleep.closure_needs_waking() && queue.has_job() {
                        sleep.notify_closure(&Context::PLAIN);
                    }
                })
            });
            for _ in 0..2 {
                pool.1.push();
                pool.0.notify_closure(&Context::PLAIN);
            }
            workers
                .into_iter()
                .for_each(|worker| worker.join().unwrap());
        });
    }
}

#[test]
fn a_future_reaches_the_idle_worker_whatever_a_waiter_does() {
    model(2, || {
        let pool = Arc::new((Sleep::new(2), Queue::default()));
        let idle = start(&pool, |(sleep, futures)| {
            search(
                sleep,
                (0, &Filter::Everything),
                || futures.has_job(),
                || futures.take(),
            );
        });
        start(&pool, |(sleep, _)| {
            sleep.start_searching(&Filter::Closures);
            sleep.transition_to_sleeping(1, &Filter::Closures, SleepKind::Untimed);
        });
        pool.1.push();
        pool.0.notify_future(Backlog::Lone);
        idle.join().unwrap();
    });
}

#[test]
fn an_isolated_sleeper_is_woken_for_a_job_of_its_region() {
    model(3, || {
        let context = Context::PLAIN.in_new_region();
        let pool = Arc::new((Sleep::new(1), Queue::default()));
        let filter = Filter::for_waiter(&context);
        let waiter = start(&pool, move |(sleep, queue)| {
            search(sleep, (0, &filter), || queue.has_job(), || queue.take());
        });
        pool.1.push();
        pool.0.notify_closure(&context);
        waiter.join().unwrap();
    });
}

#[test]
fn a_scope_job_is_stolen_from_a_biased_owner_that_blocks() {
    model(3, || {
        let (sleep, lane) = (
            Arc::new(Sleep::new(1)),
            Owner::with_time(Time::Stopped).with_bias(),
        );
        let victim = lane.thief();
        let thief = start(&sleep, move |sleep| {
            let take = || matches!(victim.steal(), Steal::Taken(2usize, _));
            search(
                sleep,
                (0, &Filter::Everything),
                || victim.may_have_items(),
                take,
            );
        });
        for job in [1, 2] {
            if lane.push(job) == Pushed::Fenced {
                sleep.notify_closure(&Context::PLAIN);
            }
            if job == 1 {
                lane.pop();
            }
        }
        thief.join().unwrap();
    });
}
