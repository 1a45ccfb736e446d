//! Runs the server of [`ts_examples::http`].

use async_io::Async;
use std::process::ExitCode;
use ts_examples::http::{TIME_SLICE, serve};
use ts_scheduler::ThreadPoolBuilder;

fn main() -> ExitCode {
    ts_examples::server::main("http-server", |listener| {
        let pool = ThreadPoolBuilder::new().time_slice(TIME_SLICE).build()?;
        pool.block_on(serve(Async::new(listener)?));
        Ok(())
    })
}
