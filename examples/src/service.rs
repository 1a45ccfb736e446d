//! An ordinary axum service that computes in its handlers.
//!
//! | request | answer |
//! | --- | --- |
//! | `GET /` | `hello`, at once |
//! | `GET /primes/N` | how many primes are below `N`, counted in parallel |
//!
//! It needs a pool with `enable_tokio()`, as `src/bin/axum-service.rs` builds.

use crate::http::{Count, MAX_LIMIT, count_primes};
use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use ts_scheduler::{CancelToken, spawn_compute};

/// Up to this `N` a count takes a few milliseconds, and is not worth cancelling.
pub const SHORT: u32 = 100_000;

/// The service's routes.
pub fn routes() -> Router {
    routes_with(count_primes)
}

/// Like [`routes`], with another computation.
pub fn routes_with(count: Count) -> Router {
    Router::new()
        .route("/", get("hello\n"))
        .route("/primes/{limit}", get(primes))
        .with_state(count)
}

async fn primes(
    State(count): State<Count>,
    Path(limit): Path<u32>,
) -> Result<String, (StatusCode, String)> {
    let primes = match limit {
        // A handler may simply fork. Another thread takes over tokio's other tasks meanwhile.
        ..=SHORT => count(0..limit),
        _ if limit <= MAX_LIMIT => count_while_wanted(count, limit).await?,
        _ => {
            let text = format!("expected a whole number from 0 to {MAX_LIMIT}\n");
            return Err((StatusCode::BAD_REQUEST, text));
        }
    };
    Ok(format!("{primes}\n"))
}

/// Only a handler that awaits can learn that its client has left: axum then drops it, and the guard with it.
async fn count_while_wanted(count: Count, limit: u32) -> Result<usize, (StatusCode, String)> {
    let token = CancelToken::new();
    let _guard = token.clone().drop_guard();
    match spawn_compute(move || token.run(|| count(0..limit))).await {
        Ok(Ok(primes)) => Ok(primes),
        Ok(Err(cancelled)) => Err((StatusCode::SERVICE_UNAVAILABLE, format!("{cancelled}\n"))),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n"))),
    }
}
