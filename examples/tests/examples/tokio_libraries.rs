//! Libraries that know only tokio, unchanged, on a pool with `enable_tokio`.

use axum::Router;
use axum::extract::Path;
use axum::routing::{get, post};
use reqwest::{Client, StatusCode};
use std::future::pending;
use std::net::Ipv4Addr;
use std::time::Duration;
use testkit::watchdog;
use tokio::net::TcpListener;
use ts_scheduler::{ThreadPoolBuilder, current_thread_index, join, spawn_compute, spawn_future};

fn fib(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = join(|| fib(n - 1), || fib(n - 2));
    a + b
}

async fn compute(Path(n): Path<u32>) -> String {
    let on_a_worker = move || current_thread_index().map(|_| fib(n));
    let answer = spawn_compute(on_a_worker).await.unwrap();
    answer.unwrap().to_string()
}

/// Starts an axum server on the current pool, and returns its URL.
async fn start_server() -> String {
    let routes = Router::new()
        .route("/fib/{n}", get(compute))
        .route("/echo", post(async |body: String| body))
        .route("/never", get(pending::<()>));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    spawn_future(axum::serve(listener, routes).into_future());
    url
}

/// Runs `test` with a client and a server's URL: in `block_on`, and as a spawned future.
fn with_server<F>(test: fn(Client, String) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let _watchdog = watchdog();
    let scenario = move || async move {
        let client = Client::builder().no_proxy().build().unwrap();
        test(client, start_server().await).await;
    };
    for workers in [1, 4] {
        let builder = ThreadPoolBuilder::new().num_threads(workers);
        let pool = builder.enable_tokio().build().unwrap();
        pool.block_on(scenario());
        pool.block_on(pool.spawn_future(scenario())).unwrap();
        pool.shutdown();
    }
}

async fn body_of(request: reqwest::RequestBuilder) -> String {
    let response = request.send().await.unwrap();
    assert_eq!(response.status(), StatusCode::OK);
    response.text().await.unwrap()
}

#[test]
fn axum_answers_concurrent_reqwest_calls_with_parallel_computations() {
    with_server(|client, url| async move {
        let ask = |n| spawn_future(body_of(client.get(format!("{url}/fib/{n}"))));
        let calls = [10, 15, 20].repeat(8).into_iter().map(ask);
        let mut answers = Vec::new();
        for call in calls.collect::<Vec<_>>() {
            answers.push(call.await.unwrap());
        }
        assert_eq!(answers, ["55", "610", "6765"].repeat(8));
    });
}

#[test]
fn a_body_of_many_reads_and_writes_comes_back_whole() {
    with_server(|client, url| async move {
        let body: String = (0..200_000).map(|n| format!("{n},")).collect();
        let echo = body_of(client.post(format!("{url}/echo")).body(body.clone())).await;
        assert!(echo == body, "{} bytes of {}", echo.len(), body.len());
    });
}

#[test]
fn timeouts_end_calls_that_are_never_answered() {
    with_server(|client, url| async move {
        let limit = Duration::from_millis(20);
        let call = || client.get(format!("{url}/never"));
        let error = call().timeout(limit).send().await.unwrap_err();
        assert!(error.is_timeout(), "{error:?}");
        assert!(tokio::time::timeout(limit, call().send()).await.is_err());
        assert_eq!(body_of(client.get(format!("{url}/fib/10"))).await, "55");
    });
}
