//! Runs the server of [`ts_examples::http`].

use async_io::Async;
use std::env;
use std::error::Error;
use std::net::TcpListener;
use std::process::ExitCode;
use ts_examples::http::{TIME_SLICE, serve};
use ts_scheduler::ThreadPoolBuilder;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let address = match &arguments[..] {
        [] => "127.0.0.1:3000".into(),
        [address] if !address.to_string_lossy().starts_with('-') => address.to_string_lossy(),
        _ => {
            eprintln!("usage: http-server [HOST:PORT]");
            return ExitCode::from(2);
        }
    };
    if let Err(error) = run(&address) {
        eprintln!("http-server: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(address: &str) -> Result<(), Box<dyn Error>> {
    let pool = ThreadPoolBuilder::new().time_slice(TIME_SLICE).build()?;
    let listener = TcpListener::bind(address)
        .map_err(|error| format!("cannot listen on {address}: {error}"))?;
    println!("listening on http://{}", listener.local_addr()?);
    pool.block_on(serve(Async::new(listener)?));
    Ok(())
}
