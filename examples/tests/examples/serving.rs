//! What the tests of the two servers share.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use ts_scheduler::join;

pub(crate) struct Server(pub(crate) Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn start(program: &str, threads: &str) -> (Server, SocketAddr) {
    start_with_log(program, threads, Stdio::inherit())
}

pub(crate) fn start_with_log(program: &str, threads: &str, log: Stdio) -> (Server, SocketAddr) {
    let mut command = Command::new(program);
    command.stderr(log);
    command.arg("127.0.0.1:0").env("TS_NUM_THREADS", threads);
    let mut server = Server(command.stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(server.0.stdout.as_mut().unwrap()).lines();
    let line = lines.next().unwrap().unwrap();
    let address = line.strip_prefix("listening on http://").unwrap();
    (server, address.parse().unwrap())
}

pub(crate) fn send(address: SocketAddr, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    let text = format!("{request} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n");
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// The status code, a space and the body.
pub(crate) fn receive(mut stream: TcpStream) -> String {
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    format!("{} {body}", head.split(' ').nth(1).unwrap())
}

/// Forks until it is cancelled, and keeps `running` set meanwhile.
pub(crate) fn fork_forever(running: &AtomicBool) -> ! {
    struct ClearOnDrop<'a>(&'a AtomicBool);
    impl Drop for ClearOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(false, SeqCst);
        }
    }
    let _guard = ClearOnDrop(running);
    running.store(true, SeqCst);
    loop {
        join(|| (), || ());
    }
}
