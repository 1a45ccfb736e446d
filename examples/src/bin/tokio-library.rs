//! A library that is written for tokio, used unchanged from our workers.
//!
//! Tokio's timers and sockets panic unless they are made within a tokio runtime. With the cargo
//! feature `tokio`, `enable_tokio()` puts every thread of the pool within one.

use std::error::Error;
use std::time::Duration;
use ts_scheduler::{ThreadPoolBuilder, spawn_future};

/// Stands for a crate that knows only tokio.
mod shouting {
    use std::io;
    use std::net::{Ipv4Addr, SocketAddr};
    use std::time::Duration;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    pub(crate) async fn listen() -> io::Result<TcpListener> {
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await
    }

    /// Answers one client, after `delay`, with its message in capitals.
    pub(crate) async fn answer(listener: TcpListener, delay: Duration) -> io::Result<()> {
        let (mut stream, _) = listener.accept().await?;
        let mut message = String::new();
        stream.read_to_string(&mut message).await?;
        tokio::time::sleep(delay).await;
        stream.write_all(message.to_uppercase().as_bytes()).await
    }

    pub(crate) async fn ask(server: SocketAddr, message: &str) -> io::Result<String> {
        let mut stream = TcpStream::connect(server).await?;
        stream.write_all(message.as_bytes()).await?;
        stream.shutdown().await?;
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await?;
        Ok(reply)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let pool = ThreadPoolBuilder::new().enable_tokio().build()?;
    pool.block_on(async {
        let listener = shouting::listen().await?;
        let address = listener.local_addr()?;
        let delay = Duration::from_millis(20);
        let server = spawn_future(shouting::answer(listener, delay));
        let client = spawn_future(shouting::ask(address, "hello from a worker"));

        // The first `?` is for a panic or cancellation, and the second for the library's error.
        println!("{}", client.await??);
        Ok(server.await??)
    })
}
