//! An HTTP server whose connections and computations share one pool.
//!
//! | request | answer |
//! | --- | --- |
//! | `GET /` | `hello`, at once |
//! | `GET /primes/N` | how many primes are below `N`, counted in parallel |
//!
//! ```
//! use async_io::Async;
//! use std::net::{Ipv4Addr, TcpListener};
//!
//! let pool = ts_scheduler::ThreadPoolBuilder::new().build()?;
//! let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0))?;
//! println!("http://{}", listener.get_ref().local_addr()?);
//! pool.spawn_future(ts_examples::http::serve(listener));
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

/// The greatest `N` of `/primes/N`. It bounds the work that one request can ask for.
pub const MAX_LIMIT: u32 = 10_000_000;

/// Serves each connection as a future on the current pool. It ends only by being dropped.
pub async fn serve(listener: Async<TcpListener>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(ts_scheduler::spawn_future(converse(stream))),
            // Most likely out of file descriptors, which passes as connections close.
            Err(error) => {
                eprintln!("cannot accept a connection: {error}");
                Timer::after(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn converse(stream: Async<TcpStream>) {
    let _ = stream.get_ref().set_nodelay(true);
    // An error here ends one connection: its client left, stalled or did not speak HTTP.
    let _ = http1::Builder::new()
        // With a timer, hyper hangs up on a client that takes over 30 s to send its headers.
        .timer(SmolTimer::new())
        .serve_connection(FuturesIo::new(stream), service_fn(respond))
        .await;
}

async fn respond(request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    let path = request.uri().path();
    let (status, text) = if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "use GET".into())
    } else if path == "/" {
        (StatusCode::OK, "hello".into())
    } else if let Some(limit) = path.strip_prefix("/primes/") {
        primes(limit).await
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

async fn primes(limit: &str) -> (StatusCode, String) {
    let Ok(limit @ ..=MAX_LIMIT) = limit.parse() else {
        let text = format!("expected a whole number from 0 to {MAX_LIMIT}");
        return (StatusCode::BAD_REQUEST, text);
    };
    // This future waits without holding a thread, so other requests are answered meanwhile.
    match ts_scheduler::spawn_compute(move || count_primes(0..limit)).await {
        Ok(count) => (StatusCode::OK, count.to_string()),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
    }
}

fn count_primes(numbers: Range<u32>) -> usize {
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
