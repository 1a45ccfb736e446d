//! The example's two routes as they are usually served: connections on tokio's own sockets and
//! timers, computations on rayon, and a channel between them. Rayon cannot cancel, so the
//! computation asks at each fork whether anyone still waits for it.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use futures_channel::oneshot::{self, Canceled, Sender};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, body::Incoming};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

use crate::runtime::{Detach, Rayon};

pub(super) async fn serve(listener: std::net::TcpListener, pool: Arc<Rayon>) -> io::Result<()> {
    let listener = TcpListener::from_std(listener)?;
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let pool = Arc::clone(&pool);
        let service = service_fn(move |request| respond(request, Arc::clone(&pool)));
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new());
        tokio::spawn(builder.serve_connection(TokioIo::new(stream), service));
    }
}

async fn respond(
    request: Request<Incoming>,
    pool: Arc<Rayon>,
) -> Result<Response<String>, Canceled> {
    let limit = request.uri().path().strip_prefix("/primes/");
    let text = match limit.map(str::parse) {
        Some(Ok(limit @ ..=ts_examples::http::MAX_LIMIT)) => {
            count_on_rayon(&pool, limit).await?.to_string()
        }
        _ => "hello".into(),
    };
    Ok(Response::new(text + "\n"))
}

pub(crate) async fn count_on_rayon(pool: &Rayon, limit: u32) -> Result<usize, Canceled> {
    let (answer, answered) = oneshot::channel();
    pool.detach(move || {
        if let Some(count) = count_primes(0..limit, &answer) {
            // The client may have left since the last fork.
            let _ = answer.send(count);
        }
    });
    answered.await
}

/// Must stay the example's computation, with rayon's `join` for ours. `None` once the client
/// has gone away.
fn count_primes(numbers: Range<u32>, answer: &Sender<usize>) -> Option<usize> {
    if numbers.len() <= 256 {
        let is_prime = |&n: &u32| n >= 2 && (2..=n.isqrt()).all(|d| !n.is_multiple_of(d));
        return Some(numbers.filter(is_prime).count());
    }
    if answer.is_canceled() {
        return None;
    }
    let middle = numbers.start.midpoint(numbers.end);
    let (low, high) = rayon::join(
        || count_primes(numbers.start..middle, answer),
        || count_primes(middle..numbers.end, answer),
    );
    Some(low? + high?)
}
