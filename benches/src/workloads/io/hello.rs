//! A hyper server with the smallest handler, asked by threads outside the executor.

use std::convert::Infallible;
use std::net::Ipv4Addr;

use anyhow::Result;
use futures_lite::future::block_on;
use hyper::Response;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt;
use tokio::net::TcpListener;

use super::{IoWorkload, complete_in_time};
use crate::harness::Sample;
use crate::runtime::{Spawner, TokioIo};
use crate::workloads::http::time_light_requests;

/// Clients that each send a request and await its answer, again and again.
#[derive(Clone, Copy, Debug)]
pub struct Hello {
    /// How many are open at once. Each has a client thread and a server task.
    pub connections: usize,
    /// How many each sends.
    pub requests_each: usize,
}

impl IoWorkload for Hello {
    fn about(self) -> String {
        let (connections, requests) = (self.connections, self.requests_each);
        format!("{connections} × {requests} requests to a hyper handler, from client threads")
    }

    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample> {
        let bind = async { Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?) };
        let listener = complete_in_time(executor, bind)?;
        let address = listener.local_addr()?;
        let server = executor.submit(serve(listener, self.connections, executor.spawner()));
        let time = time_light_requests(address, self.connections, self.requests_each)?;
        block_on(server)?;
        Ok(Sample::new(time).operations((self.connections * self.requests_each) as u64))
    }
}

/// Ends when that many clients have come and gone.
async fn serve(listener: TcpListener, connections: usize, spawner: impl Spawner) -> Result<()> {
    let hello = |_| async { Ok::<_, Infallible>(Response::new(String::from("hello\n"))) };
    let mut tasks = Vec::new();
    for _ in 0..connections {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let stream = rt::TokioIo::new(stream);
        let connection = http1::Builder::new().serve_connection(stream, service_fn(hello));
        tasks.push(spawner.spawn(connection));
    }
    for task in tasks {
        task.await?;
    }
    Ok(())
}
