//! An ordinary axum service that computes in its handlers.
//!
//! | request | answer |
//! | --- | --- |
//! | `GET /` | `hello`, at once |
//! | `GET /primes/N` | how many primes are below `N`, counted in parallel, or 503 if [`MAX_COUNTS`] are under way |
//! | `GET /metrics` | the pool's [statistics](crate::metrics), for Prometheus |
//!
//! It needs a pool with `enable_tokio()`, as `src/bin/axum-service.rs` builds.

use crate::http::{Count, MAX_LIMIT, count_primes};
use crate::metrics;
use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::{Instrument, info, info_span};
use ts_scheduler::{CancelToken, spawn_compute};

/// The most counts that run or wait at once. The pool's queues have no bound, and under overload every request would
/// become slow. So the service refuses the rest.
pub const MAX_COUNTS: usize = 24;

/// Up to this `N` a count takes a few milliseconds, and is not worth cancelling.
pub const SHORT: u32 = 100_000;

#[derive(Clone)]
struct Service {
    count: Count,
    permits: Arc<Semaphore>,
}

type Refusal = (StatusCode, String);

/// The service's routes.
pub fn routes() -> Router {
    routes_with(count_primes)
}

/// Like [`routes`], with another computation.
pub fn routes_with(count: Count) -> Router {
    let permits = Arc::new(Semaphore::new(MAX_COUNTS));
    Router::new()
        .route("/", get("hello\n"))
        .route("/primes/{limit}", get(primes))
        .route("/metrics", get(metrics_page))
        .layer(middleware::from_fn(in_span))
        .with_state(Service { count, permits })
}

/// A pool with `inherit` carries the span into all that the handler forks or spawns.
async fn in_span(request: Request, next: Next) -> Response {
    let span = info_span!("request", path = request.uri().path());
    next.run(request).instrument(span).await
}

async fn metrics_page() -> Result<impl IntoResponse, Refusal> {
    match metrics::to_text(&ts_scheduler::stats()) {
        Ok(text) => Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n"))),
    }
}

async fn primes(
    State(Service { count, permits }): State<Service>,
    Path(limit): Path<u32>,
) -> Result<String, Refusal> {
    if limit > MAX_LIMIT {
        let text = format!("expected a whole number from 0 to {MAX_LIMIT}\n");
        return Err((StatusCode::BAD_REQUEST, text));
    }
    let Ok(permit) = permits.try_acquire_owned() else {
        let text = "too many counts are under way; try again later\n";
        return Err((StatusCode::SERVICE_UNAVAILABLE, text.to_owned()));
    };
    let primes = match limit {
        // A handler may simply fork. Another thread takes over tokio's other tasks meanwhile.
        ..=SHORT => count(0..limit),
        _ => count_while_wanted(count, limit, permit).await?,
    };
    Ok(format!("{primes}\n"))
}

/// Only a handler that awaits can learn that its client has left: axum then drops it, and the guard with it.
async fn count_while_wanted(
    count: Count,
    limit: u32,
    permit: OwnedSemaphorePermit,
) -> Result<usize, Refusal> {
    let token = CancelToken::new();
    let _guard = token.clone().drop_guard();
    let computation = move || {
        // It is the computation that holds the permit, since that may outlast the handler.
        let _permit = permit;
        let primes = token.run(|| count(0..limit));
        info!(?primes, "counted");
        primes
    };
    match spawn_compute(computation).await {
        Ok(Ok(primes)) => Ok(primes),
        Ok(Err(cancelled)) => Err((StatusCode::SERVICE_UNAVAILABLE, format!("{cancelled}\n"))),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n"))),
    }
}
