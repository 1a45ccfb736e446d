//! Services on plain `axum::serve`, asked by threads outside the executor.

use std::hint::black_box;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use axum::serve::ListenerExt;
use futures_channel::oneshot;
use futures_lite::future::block_on;
use tokio::net::TcpListener;

use super::{IoWorkload, complete_in_time};
use crate::harness::{Distribution, Sample};
use crate::runtime::{TokioIo, TokioOnTs, TokioRayon};
use crate::workloads::http::{Load, count_on_rayon, time_light_requests};
use crate::workloads::leaf::{STEPS_PER_MICROSECOND, hash};

const MICROSECONDS: u64 = 200;

/// Clients of a handler that computes for a moment on its own thread.
#[derive(Clone, Copy, Debug)]
pub struct InlineWork {
    /// How many are open at once. Each has a client thread and a server task.
    pub connections: usize,
    /// How many each sends.
    pub requests_each: usize,
}

impl IoWorkload for InlineWork {
    fn about(self) -> String {
        let (connections, requests) = (self.connections, self.requests_each);
        format!(
            "{connections} × {requests} requests to an axum handler with about {MICROSECONDS} µs of work"
        )
    }

    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample> {
        let work = async || {
            black_box(hash(black_box(0), MICROSECONDS * STEPS_PER_MICROSECOND));
            "hello\n"
        };
        let ask = |address| time_light_requests(address, self.connections, self.requests_each);
        let time = while_serving(executor, Router::new().route("/", get(work)), ask)?;
        Ok(Sample::new(time).operations((self.connections * self.requests_each) as u64))
    }
}

/// The p99 of light requests among heavy ones, in the axum example.
pub fn light_p99_on_ts(pool: &TokioOnTs, load: Load) -> Result<Sample> {
    light_p99(pool, ts_examples::service::routes(), load)
}

/// The same in that service as it is usually written. The runtime must come from
/// [`TokioRayon::with_drivers`].
pub fn light_p99_on_tokio_and_rayon(both: &TokioRayon, load: Load) -> Result<Sample> {
    let pool = Arc::clone(&both.rayon);
    let primes = move |Path(limit)| async move {
        let count = count_on_rayon(&pool, limit).await;
        count.map_or_else(|error| error.to_string(), |count| format!("{count}\n"))
    };
    let routes = Router::new()
        .route("/", get("hello\n"))
        .route("/primes/{limit}", get(primes));
    light_p99(&both.tokio, routes, load)
}

fn light_p99(executor: &impl TokioIo, routes: Router, load: Load) -> Result<Sample> {
    let outcome = while_serving(executor, routes, |address| load.apply(address))?;
    let light = Distribution::of(outcome.light).context("no light request was sent")?;
    Ok(Sample::new(light.at(0.99)).waits(light))
}

fn while_serving<T>(
    executor: &impl TokioIo,
    routes: Router,
    clients: impl FnOnce(SocketAddr) -> Result<T>,
) -> Result<T> {
    let bind = async { Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?) };
    let listener = complete_in_time(executor, bind)?;
    let (address, (stop, stopped)) = (listener.local_addr()?, oneshot::channel::<()>());
    let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
    let serving = axum::serve(listener, routes).with_graceful_shutdown(async { _ = stopped.await });
    let server = executor.submit(serving.into_future());
    let outcome = clients(address);
    drop(stop);
    block_on(server)?;
    outcome
}
