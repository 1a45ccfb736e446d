//! The command line that the two servers share.

use std::env;
use std::error::Error;
use std::net::TcpListener;
use std::process::ExitCode;

/// What a server's program comes to.
pub type Outcome = Result<(), Box<dyn Error>>;

/// Calls `serve` with a listener on the address in the program's arguments, and reports any error.
pub fn main(name: &str, serve: impl FnOnce(TcpListener) -> Outcome) -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let address = match &arguments[..] {
        [] => "127.0.0.1:3000".into(),
        [address] if !address.to_string_lossy().starts_with('-') => address.to_string_lossy(),
        _ => {
            eprintln!("usage: {name} [HOST:PORT]");
            return ExitCode::from(2);
        }
    };
    if let Err(error) = listen(&address).and_then(serve) {
        eprintln!("{name}: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn listen(address: &str) -> Result<TcpListener, Box<dyn Error>> {
    let listener = TcpListener::bind(address)
        .map_err(|error| format!("cannot listen on {address}: {error}"))?;
    listener.set_nonblocking(true)?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(listener)
}
