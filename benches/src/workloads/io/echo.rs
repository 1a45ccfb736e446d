//! Round trips over loopback, with both ends on the executor.

use std::net::Ipv4Addr;
use std::time::Instant;

use anyhow::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{IoWorkload, complete_in_time};
use crate::harness::Sample;
use crate::runtime::{Spawner, TokioIo};
use crate::workloads::workload::expect_equal;

const MESSAGE_BYTES: usize = 64;

/// Clients that each send a message and await its echo, again and again.
#[derive(Clone, Copy, Debug)]
pub struct Echo {
    /// How many are open at once. Each has a task at either end.
    pub connections: usize,
    /// How many each makes.
    pub round_trips: usize,
}

impl IoWorkload for Echo {
    fn about(self) -> String {
        let Self {
            connections,
            round_trips,
        } = self;
        format!("{connections} × {round_trips} round trips of {MESSAGE_BYTES} bytes over loopback")
    }

    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample> {
        let spawner = executor.spawner();
        complete_in_time(executor, async move {
            let pairs = connect(self.connections).await?;
            let start = Instant::now();
            let mut tasks = Vec::new();
            for (client, server) in pairs {
                tasks.push(spawner.spawn(ask(client, self.round_trips)));
                tasks.push(spawner.spawn(answer(server, self.round_trips)));
            }
            for task in tasks {
                task.await?;
            }
            let round_trips = self.connections * self.round_trips;
            Ok(Sample::new(start.elapsed()).operations(round_trips as u64))
        })
    }
}

/// Both ends of `count` connections.
async fn connect(count: usize) -> Result<Vec<(TcpStream, TcpStream)>> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut pairs = Vec::new();
    for _ in 0..count {
        let client = TcpStream::connect(listener.local_addr()?).await?;
        let (server, _) = listener.accept().await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        pairs.push((client, server));
    }
    Ok(pairs)
}

async fn ask(mut stream: TcpStream, round_trips: usize) -> Result<()> {
    let mut echo = [0; MESSAGE_BYTES];
    for trip in 0..round_trips {
        let message = [trip as u8; MESSAGE_BYTES];
        stream.write_all(&message).await?;
        stream.read_exact(&mut echo).await?;
        expect_equal(echo, message)?;
    }
    Ok(())
}

async fn answer(mut stream: TcpStream, round_trips: usize) -> Result<()> {
    let mut message = [0; MESSAGE_BYTES];
    for _ in 0..round_trips {
        stream.read_exact(&mut message).await?;
        stream.write_all(&message).await?;
    }
    Ok(())
}
