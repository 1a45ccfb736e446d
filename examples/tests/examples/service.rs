//! The axum service, on loopback.

use crate::POOL_SIZES;
use crate::serving::{fork_forever, receive, send, start};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use testkit::{wait_until, watchdog};
use ts_examples::http::Count;
use ts_examples::service::{MAX_COUNTS, SHORT, routes_with};
use ts_examples::watchdog::Watchdog;
use ts_scheduler::{ThreadPool, ThreadPoolBuilder, join};

const PROGRAM: &str = env!("CARGO_BIN_EXE_axum-service");

#[test]
fn it_answers_short_long_and_bad_requests() {
    let _watchdog = watchdog();
    let exchanges = [
        ("GET /primes/1000000", "200 78498\n"),
        ("GET /primes/100000", "200 9592\n"),
        ("GET /", "200 hello\n"),
        ("GET /primes/99999999", "400 expected a whole number"),
        ("GET /primes/many", "400 "),
        ("GET /elsewhere", "404 "),
    ];
    for threads in POOL_SIZES {
        let (_server, address) = start(PROGRAM, threads);
        let streams = exchanges.map(|(request, _)| send(address, request));
        for (stream, (request, expected)) in streams.into_iter().zip(exchanges) {
            let response = receive(stream);
            assert!(response.starts_with(expected), "{request}: {response}");
        }
    }
}

#[cfg(unix)]
#[test]
fn a_signal_stops_it_once_the_open_requests_are_answered() {
    use std::io::{Read, Write};
    let _watchdog = watchdog();
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let (mut server, address) = start(PROGRAM, "2");
        // The second request is read with the first, and begins as soon as that is answered.
        let mut open = std::net::TcpStream::connect(address).unwrap();
        let request = |path| format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n");
        let both = request("/") + &request("/primes/2000000");
        open.write_all(both.as_bytes()).unwrap();
        open.read_exact(&mut [0]).unwrap();
        assert_eq!(receive(send(address, "GET /")), "200 hello\n");
        // SAFETY: the call touches no memory, and the child has not been waited for.
        unsafe { libc::kill(server.0.id() as libc::pid_t, signal) };
        let mut answers = String::new();
        open.read_to_string(&mut answers).unwrap();
        assert!(answers.ends_with("148933\n"), "{answers}");
        assert!(server.0.wait().unwrap().success());
    }
}

fn start_with(count: Count) -> (ThreadPool, SocketAddr) {
    let builder = ThreadPoolBuilder::new().num_threads(2);
    let pool = builder.enable_tokio().build().unwrap();
    let bind = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let listener = pool.block_on(bind).unwrap();
    let address = listener.local_addr().unwrap();
    pool.spawn_future(axum::serve(listener, routes_with(count)).into_future());
    (pool, address)
}

#[test]
fn handlers_that_compute_hold_up_no_other_request() {
    const HANDLERS: usize = 20;
    static ENTERED: AtomicUsize = AtomicUsize::new(0);
    static RELEASED: AtomicBool = AtomicBool::new(false);
    let _watchdog = watchdog();
    let (pool, address) = start_with(|numbers| {
        ENTERED.fetch_add(1, SeqCst);
        join(|| wait_until(|| RELEASED.load(SeqCst)), || numbers.len()).1
    });
    let computing = [(); HANDLERS].map(|()| send(address, "GET /primes/7"));
    wait_until(|| ENTERED.load(SeqCst) == HANDLERS);
    assert_eq!(receive(send(address, "GET /")), "200 hello\n");
    RELEASED.store(true, SeqCst);
    assert_eq!(computing.map(receive), ["200 7\n"; HANDLERS]);
    pool.shutdown();
}

#[test]
fn a_long_count_stops_when_its_client_leaves() {
    static RUNNING: AtomicBool = AtomicBool::new(false);
    let _watchdog = watchdog();
    let (pool, address) = start_with(|_| fork_forever(&RUNNING));
    let client = send(address, &format!("GET /primes/{}", SHORT + 1));
    wait_until(|| RUNNING.load(SeqCst));
    drop(client);
    wait_until(|| !RUNNING.load(SeqCst));
    pool.shutdown();
}

#[test]
fn past_its_bound_it_answers_503_and_the_metrics_and_the_watchdog_show_why() {
    static ENTERED: AtomicUsize = AtomicUsize::new(0);
    static RELEASED: AtomicBool = AtomicBool::new(false);
    let _watchdog = watchdog();
    let (pool, address) = start_with(|_| {
        ENTERED.fetch_add(1, SeqCst);
        wait_until(|| RELEASED.load(SeqCst));
        7
    });
    let long = || send(address, &format!("GET /primes/{}", SHORT + 1));
    let admitted = [(); MAX_COUNTS].map(|()| long());
    let queued = format!("\nts_queued_jobs {}\n", MAX_COUNTS - 2);
    let running = "\nts_threads{kind=\"Worker\",state=\"RunningClosure\"} 2\n";
    wait_until(|| ENTERED.load(SeqCst) == 2 && pool.stats().queued == MAX_COUNTS - 2);
    wait_until(|| {
        let page = receive(send(address, "GET /metrics"));
        page.starts_with("200 # HELP") && page.contains(&queued) && page.contains(running)
    });
    for refused in [(); 4 * MAX_COUNTS].map(|()| receive(long())) {
        assert!(refused.starts_with("503 too many"), "{refused}");
    }
    assert_eq!(receive(send(address, "GET /")), "200 hello\n");

    let (log, logged) = std::sync::mpsc::channel();
    let report = move |stats: &ts_scheduler::Stats| _ = log.send(stats.to_string());
    let _watching = Watchdog::start(pool.handle(), std::time::Duration::from_millis(10), report);
    let report = logged.recv().unwrap();
    assert!(
        report.contains("running a closure from") && report.contains("service.rs:"),
        "{report}"
    );

    RELEASED.store(true, SeqCst);
    assert_eq!(admitted.map(receive), ["200 7\n"; MAX_COUNTS]);
    assert_eq!(receive(long()), "200 7\n");
    pool.shutdown();
}

#[test]
fn what_a_computation_logs_is_in_the_span_of_its_request() {
    use std::io::{BufRead, BufReader};
    let _watchdog = watchdog();
    let (mut server, address) =
        crate::serving::start_with_log(PROGRAM, "2", std::process::Stdio::piped());
    assert_eq!(receive(send(address, "GET /primes/200000")), "200 17984\n");
    let line = BufReader::new(server.0.stderr.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert!(
        line.contains(r#"request{path="/primes/200000"}"#) && line.contains("17984"),
        "{line}"
    );
}
