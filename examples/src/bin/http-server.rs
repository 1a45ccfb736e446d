//! Runs the server of [`ts_examples::http`] on the global pool.

use async_io::Async;
use std::net::TcpListener;
use std::process::ExitCode;
use std::{env, io};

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
        eprintln!("http-server: cannot listen on {address}: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(address: &str) -> io::Result<()> {
    let listener = TcpListener::bind(address)?;
    println!("listening on http://{}", listener.local_addr()?);
    let server = ts_examples::http::serve(Async::new(listener)?);
    ts_scheduler::block_on(server);
    Ok(())
}
