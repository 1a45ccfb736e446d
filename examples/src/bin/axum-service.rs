//! Runs [`ts_examples::service`] until a signal comes, and then lets the open requests finish.

use axum::serve::ListenerExt;
use std::io;
use std::process::ExitCode;
use tokio::net::TcpListener;
use ts_examples::{http::TIME_SLICE, server, service};
use ts_scheduler::{ThreadPoolBuilder, block_on};

fn main() -> ExitCode {
    server::main("axum-service", |listener| {
        // This and `block_on` take the place of `#[tokio::main]`.
        ThreadPoolBuilder::new()
            .enable_tokio()
            .time_slice(TIME_SLICE)
            .build_global()?;
        block_on(async {
            let stop = stop_signal()?;
            let listener = TcpListener::from_std(listener)?;
            let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
            let serving = axum::serve(listener, service::routes());
            serving.with_graceful_shutdown(stop).await
        })?;
        println!("stopped");
        Ok(())
    })
}

/// Ctrl-C, or what a service manager sends. Both are caught from this call on.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
