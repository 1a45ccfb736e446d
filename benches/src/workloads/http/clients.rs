//! The clients: a thread and a kept-alive connection each, so they share nothing with a server.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::workloads::workload::expect_equal;

/// A path, and the body of its answer.
type Route = (&'static str, &'static str);

const HEAVY: Route = ("/primes/200000", "17984\n");
const LIGHT: Route = ("/", "hello\n");
/// Between a light answer and the next light request.
const PAUSE: Duration = Duration::from_millis(1);
/// A run that is not over by then fails, and so does any one read or write.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Heavy clients that keep the pool full, and one light client that asks for as long as they do.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// How many heavy requests are open at once.
    pub heavy_clients: usize,
    /// How many each of those clients sends.
    pub requests_each: usize,
}

/// What the clients saw. Every answer was right.
#[derive(Debug)]
pub struct Outcome {
    /// From each light request to its answer; at least one.
    pub light: Vec<Duration>,
    /// The same for the heavy ones.
    pub heavy: Vec<Duration>,
    /// From the first request to the last answer.
    pub elapsed: Duration,
}

impl Load {
    pub(crate) fn apply(self, server: SocketAddr) -> Result<Outcome> {
        let start = Instant::now();
        let connect = || Client::connect(server, start + TIME_LIMIT);
        let heavy_client = || -> Result<Vec<Duration>> {
            let mut client = connect()?;
            (0..self.requests_each).map(|_| client.get(HEAVY)).collect()
        };
        thread::scope(|scope| {
            let mut client = connect()?;
            let others: Vec<_> = (0..self.heavy_clients)
                .map(|_| scope.spawn(heavy_client))
                .collect();
            let mut light = Vec::new();
            while light.is_empty() || !others.iter().all(ScopedJoinHandle::is_finished) {
                thread::sleep(PAUSE);
                light.push(client.get(LIGHT)?);
            }
            let elapsed = start.elapsed();
            let mut heavy = Vec::new();
            for other in others {
                heavy.extend(other.join().expect("a client panicked")?);
            }
            Ok(Outcome {
                light,
                heavy,
                elapsed,
            })
        })
    }
}

/// How long it takes until each of that many clients has had its light requests answered.
pub(crate) fn time_light_requests(
    server: SocketAddr,
    clients: usize,
    requests_each: usize,
) -> Result<Duration> {
    let deadline = Instant::now() + TIME_LIMIT;
    let connect = |_| Client::connect(server, deadline);
    let clients: Vec<Client> = (0..clients).map(connect).collect::<Result<_>>()?;
    let ask = |mut client: Client| (0..requests_each).try_for_each(|_| client.get(LIGHT).map(drop));
    let start = Instant::now();
    thread::scope(|scope| {
        let threads: Vec<_> = (clients.into_iter())
            .map(|client| scope.spawn(move || ask(client)))
            .collect();
        (threads.into_iter()).try_for_each(|thread| thread.join().expect("a client panicked"))
    })?;
    Ok(start.elapsed())
}

struct Client {
    stream: BufReader<TcpStream>,
    deadline: Instant,
}

impl Client {
    fn connect(server: SocketAddr, deadline: Instant) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&server, TIME_LIMIT)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIME_LIMIT))?;
        stream.set_write_timeout(Some(TIME_LIMIT))?;
        let stream = BufReader::new(stream);
        Ok(Self { stream, deadline })
    }

    /// Returns how long the answer took.
    fn get(&mut self, (path, expected): Route) -> Result<Duration> {
        let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n");
        let sent = Instant::now();
        ensure!(
            sent < self.deadline,
            "the run took over {TIME_LIMIT:?}; lower --scale"
        );
        self.stream.get_mut().write_all(request.as_bytes())?;
        let status = self.line()?;
        while self.line()? != "\r\n" {}
        // Every body is one line.
        let body = self.line()?;
        let time = sent.elapsed();
        expect_equal((&*status, &*body), ("HTTP/1.1 200 OK\r\n", expected))?;
        Ok(time)
    }

    fn line(&mut self) -> Result<String> {
        let mut line = String::new();
        let length = self.stream.read_line(&mut line).context("no answer")?;
        ensure!(length > 0, "the server hung up");
        Ok(line)
    }
}
