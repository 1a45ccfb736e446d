//! An HTTP server whose connections and computations share one pool.
//!
//! | request | answer |
//! | --- | --- |
//! | `GET /` | `hello`, at once |
//! | `GET /primes/N` | how many primes are below `N`, counted in parallel |
//!
//! The pool has a time slice, so a short count overtakes the long ones before it. A count stops when
//! its client goes away.
//!
//! ```
//! use async_io::Async;
//! use std::net::{Ipv4Addr, TcpListener};
//! use ts_examples::http::{TIME_SLICE, serve};
//! use ts_scheduler::ThreadPoolBuilder;
//!
//! let pool = ThreadPoolBuilder::new().time_slice(TIME_SLICE).build()?;
//! let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0))?;
//! println!("http://{}", listener.get_ref().local_addr()?);
//! pool.spawn_future(serve(listener));
//! // This cancels the server and its connections.
//! pool.shutdown();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use async_io::{Async, Timer};
use hyper::header::{ALLOW, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode, body::Incoming};
use smol_hyper::rt::{FuturesIo, SmolTimer};
use std::convert::Infallible;
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::time::Duration;
use ts_scheduler::CancelToken;

/// The greatest `N` of `/primes/N`. It bounds the work that one request can ask for.
pub const MAX_LIMIT: u32 = 10_000_000;

/// The time slice for the server's pool: a count that has run longer gives way to newer ones.
pub const TIME_SLICE: Duration = Duration::from_millis(1);

/// The computation behind `/primes/N`, which is given `0..N`.
pub type Count = fn(Range<u32>) -> usize;

/// Serves each connection as a future on the current pool. It ends only by being dropped.
pub async fn serve(listener: Async<TcpListener>) {
    serve_with(listener, count_primes).await;
}

/// Like [`serve`], with another computation.
pub async fn serve_with(listener: Async<TcpListener>, count: Count) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(ts_scheduler::spawn_future(converse(stream, count))),
            // Most likely out of file descriptors, which passes as connections close.
            Err(error) => {
                eprintln!("cannot accept a connection: {error}");
                Timer::after(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn converse(stream: Async<TcpStream>, count: Count) {
    let _ = stream.get_ref().set_nodelay(true);
    let service = service_fn(|request| respond(request, count));
    // An error here ends one connection: its client left, stalled or did not speak HTTP.
    let _ = http1::Builder::new()
        // With a timer, hyper hangs up on a client that takes over 30 s to send its headers.
        .timer(SmolTimer::new())
        .serve_connection(FuturesIo::new(stream), service)
        .await;
}

async fn respond(request: Request<Incoming>, count: Count) -> Result<Response<String>, Infallible> {
    let path = request.uri().path();
    let (status, text) = if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "use GET".into())
    } else if path == "/" {
        (StatusCode::OK, "hello".into())
    } else if let Some(limit) = path.strip_prefix("/primes/") {
        primes(limit, count).await
    } else {
        (StatusCode::NOT_FOUND, "try / or /primes/1000000".into())
    };
    let mut response = Response::new(text + "\n");
    *response.status_mut() = status;
    if status == StatusCode::METHOD_NOT_ALLOWED {
        let methods = HeaderValue::from_static("GET, HEAD");
        response.headers_mut().insert(ALLOW, methods);
    }
    Ok(response)
}

async fn primes(limit: &str, count: Count) -> (StatusCode, String) {
    let Ok(limit @ ..=MAX_LIMIT) = limit.parse() else {
        let text = format!("expected a whole number from 0 to {MAX_LIMIT}");
        return (StatusCode::BAD_REQUEST, text);
    };
    // When the client goes away, hyper drops this future, and the guard with it.
    let token = CancelToken::new();
    let _guard = token.clone().drop_guard();
    // This future waits without holding a thread, so other requests are answered meanwhile.
    match ts_scheduler::spawn_compute(move || token.run(|| count(0..limit))).await {
        Ok(Ok(primes)) => (StatusCode::OK, primes.to_string()),
        Ok(Err(cancelled)) => (StatusCode::SERVICE_UNAVAILABLE, cancelled.to_string()),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
    }
}

pub(crate) fn count_primes(numbers: Range<u32>) -> usize {
    if numbers.len() <= 256 {
        let is_prime = |&n: &u32| n >= 2 && (2..=n.isqrt()).all(|d| !n.is_multiple_of(d));
        return numbers.filter(is_prime).count();
    }
    let middle = numbers.start.midpoint(numbers.end);
    let (low, high) = ts_scheduler::join(
        || count_primes(numbers.start..middle),
        || count_primes(middle..numbers.end),
    );
    low + high
}
