use crate::serving::{fork_forever, receive, send, start};
use crate::{POOL_SIZES, run};
use async_io::Async;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use testkit::{wait_until, watchdog};
use ts_examples::http::{Count, MAX_LIMIT, TIME_SLICE, serve, serve_with};
use ts_scheduler::{ThreadPool, ThreadPoolBuilder};

const PROGRAM: &str = env!("CARGO_BIN_EXE_http-server");

#[test]
fn it_answers_requests_that_are_in_flight_together() {
    let _watchdog = watchdog();
    let too_many = format!("GET /primes/{}", MAX_LIMIT + 1);
    let exchanges = [
        ("GET /primes/1000000", "200 78498\n"),
        ("GET /primes/3", "200 1\n"),
        ("GET /primes/0", "200 0\n"),
        ("GET /", "200 hello\n"),
        (&too_many, "400 expected a whole number"),
        ("GET /primes/-1", "400 expected a whole number"),
        ("GET /elsewhere", "404 "),
        ("POST /", "405 "),
        ("not even HTTP", "400 "),
    ];
    for threads in POOL_SIZES {
        let (_server, address) = start(PROGRAM, threads);
        let _silent = TcpStream::connect(address).unwrap();
        drop(send(address, "GET /primes/100000"));
        let streams = exchanges.map(|(request, _)| send(address, request));
        for (stream, (request, expected)) in streams.into_iter().zip(exchanges) {
            let response = receive(stream);
            assert!(response.starts_with(expected), "{request}: {response}");
        }
    }
}

#[test]
fn the_light_route_answers_while_a_computation_holds_the_only_worker() {
    let _watchdog = watchdog();
    let pool = ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.get_ref().local_addr().unwrap();
    pool.spawn_future(serve(listener));

    let ((started, has_started), (release, released)) = (mpsc::channel(), mpsc::channel());
    pool.spawn(move || {
        started.send(()).unwrap();
        released.recv().unwrap()
    });
    has_started.recv().unwrap();
    let heavy = send(address, "GET /primes/1000");
    assert_eq!(receive(send(address, "GET /")), "200 hello\n");
    release.send(()).unwrap();
    assert_eq!(receive(heavy), "200 168\n");
    pool.shutdown();
}

/// A server on a pool like the program's, with `count` for its computation.
fn start_with(workers: usize, count: Count) -> (ThreadPool, SocketAddr) {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    let pool = builder.time_slice(TIME_SLICE).build().unwrap();
    let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.get_ref().local_addr().unwrap();
    pool.spawn_future(serve_with(listener, count));
    (pool, address)
}

#[test]
fn a_computation_stops_when_its_client_goes_away() {
    static RUNNING: AtomicBool = AtomicBool::new(false);
    let _watchdog = watchdog();
    for workers in [1, 4] {
        let (pool, address) = start_with(workers, |_| fork_forever(&RUNNING));
        let client = send(address, "GET /primes/1");
        wait_until(|| RUNNING.load(SeqCst));
        drop(client);
        wait_until(|| !RUNNING.load(SeqCst));
        assert_eq!(receive(send(address, "GET /")), "200 hello\n");
        pool.shutdown();
    }
}

#[test]
fn a_short_computation_overtakes_a_long_one_on_the_only_worker() {
    static RUNNING: AtomicBool = AtomicBool::new(false);
    let _watchdog = watchdog();
    let (pool, address) = start_with(1, |numbers: Range<u32>| match numbers.len() {
        0 => fork_forever(&RUNNING),
        length => length,
    });
    let _long = send(address, "GET /primes/0");
    wait_until(|| RUNNING.load(SeqCst));
    assert_eq!(receive(send(address, "GET /primes/7")), "200 7\n");
    assert!(RUNNING.load(SeqCst));
    // This drops the connection's future, which cancels the long one.
    pool.shutdown();
}

#[test]
fn an_address_in_use_is_a_clear_error() {
    let taken = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let output = run(Command::new(PROGRAM).arg(&address));
    assert_eq!(output.status.code(), Some(1));
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(error.contains(&format!("cannot listen on {address}")));
}
