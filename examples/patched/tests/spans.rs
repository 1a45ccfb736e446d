//! Through the patch, a request's `tracing` span reaches all its items, and `stats` shows rayon's callers.

use rayon::prelude::*;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;
use testkit::{in_own_process, wait_until};
use tracing::{Id, Instrument, Span, info_span};
use tracing_subscriber::registry::{LookupSpan, Registry};
use ts_scheduler::{ThreadPoolBuilder, block_on, spawn_compute, spawn_future};
use tsiter::prelude::*;

/// As in the guide.
fn enter(span: &Span, work: &mut dyn FnMut()) {
    let _entered = span.enter();
    let is_hidden = Span::current().id() != span.id();
    let _stand_in = is_hidden.then(|| info_span!(parent: span, "job").entered());
    work();
}

fn start(builder: ThreadPoolBuilder) {
    tracing::subscriber::set_global_default(Registry::default()).unwrap();
    builder
        .inherit(Span::current, enter)
        .build_global()
        .unwrap();
}

/// The request that a log line would name.
fn current_request() -> Option<Id> {
    Span::current().with_subscriber(|(id, dispatch)| {
        let mut spans = dispatch.downcast_ref::<Registry>()?.span(id)?.scope();
        Some(spans.find(|span| span.name() == "request")?.id())
    })?
}

/// How many items of a plain loop and an adaptive one are in another request than the caller.
fn strays() -> usize {
    let own = current_request();
    assert!(own.is_some());
    let is_stray = |_: &u32| (thread::yield_now(), current_request() != own).1;
    let items = || (0..200).into_par_iter();
    items().filter(is_stray).count() + items().adaptive().filter(is_stray).count()
}

fn serve_eight_clients() {
    let client = || {
        let span = || info_span!("request");
        assert_eq!(span().in_scope(strays), 0);
        let handler = async { strays() + spawn_compute(strays).await.unwrap() };
        assert_eq!(
            block_on(spawn_future(handler.instrument(span()))).unwrap(),
            0
        );
        let (send, receive) = mpsc::channel();
        span().in_scope(|| rayon::spawn(move || send.send(strays()).unwrap()));
        assert_eq!(receive.recv(), Ok(0));
    };
    thread::scope(|threads| (0..8).for_each(|_| _ = threads.spawn(client)));
}

#[test]
fn every_item_is_in_the_span_of_its_request() {
    in_own_process(|| {
        start(ThreadPoolBuilder::new().num_threads(4));
        serve_eight_clients();
    });
}

#[test]
fn under_a_time_slice_too() {
    in_own_process(|| {
        start(
            ThreadPoolBuilder::new()
                .num_threads(3)
                .time_slice(Duration::from_micros(200)),
        );
        serve_eight_clients();
    });
}

#[test]
fn a_job_on_top_has_its_own_request_even_if_that_is_none_or_lies_further_down() {
    /// Runs `job` on top of the caller.
    fn on_top<T: Send + 'static>(span: &Span, job: impl FnOnce() -> T + Send + 'static) -> T {
        let submit = || span.in_scope(|| spawn_compute(job));
        block_on(thread::scope(|threads| {
            threads.spawn(submit).join().unwrap()
        }))
        .unwrap()
    }
    in_own_process(|| {
        start(ThreadPoolBuilder::new().num_threads(1));
        let (a, b) = (info_span!("request"), info_span!("request"));
        let (expected, again) = ((a.id(), None), a.clone());
        let second = move || {
            (
                on_top(&again, current_request),
                on_top(&Span::none(), current_request),
            )
        };
        assert_eq!(on_top(&a, move || on_top(&b, second)), expected);
    });
}

#[test]
fn the_report_has_the_line_of_rayons_spawn() {
    in_own_process(|| {
        let (_keep, never) = mpsc::channel::<()>();
        let ((), line) = (rayon::spawn(move || _ = never.recv()), line!());
        let place = format!("{}:{line} ", file!());
        wait_until(|| ts_scheduler::stats().to_string().contains(&place));
    });
}
