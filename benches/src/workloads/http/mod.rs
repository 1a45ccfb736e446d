//! The HTTP example under a mix of heavy and light requests, and its twin on tokio and rayon.
//!
//! Each run starts a server of its own on a free loopback port, and talks to nothing else.

mod clients;
mod twin;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use anyhow::Result;
use async_io::Async;

pub(super) use self::clients::time_light_requests;
pub use self::clients::{Load, Outcome};
pub(super) use self::twin::count_on_rayon;
use crate::runtime::{TokioRayon, Ts};

/// Loads the example's server, running on `pool`.
pub fn on_ts(pool: &Ts, load: Load) -> Result<Outcome> {
    let listener = listen()?;
    let address = listener.local_addr()?;
    let server = pool
        .0
        .spawn_future(ts_examples::http::serve(Async::new(listener)?));
    let outcome = load.apply(address);
    server.abort();
    outcome
}

/// Loads the twin. The runtime must come from [`TokioRayon::with_drivers`].
pub fn on_tokio_and_rayon(both: &TokioRayon, load: Load) -> Result<Outcome> {
    let listener = listen()?;
    let address = listener.local_addr()?;
    let server = both
        .tokio
        .0
        .spawn(twin::serve(listener, Arc::clone(&both.rayon)));
    let outcome = load.apply(address);
    server.abort();
    outcome
}

fn listen() -> Result<TcpListener> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}
