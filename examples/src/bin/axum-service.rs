//! Runs [`ts_examples::service`] until a signal comes, and then lets the open requests finish. It logs to standard error.

use axum::serve::ListenerExt;
use std::io;
use std::process::ExitCode;
use std::time::Duration;
use tokio::net::TcpListener;
use tracing::{Span, info_span, warn};
use ts_examples::watchdog::Watchdog;
use ts_examples::{http::TIME_SLICE, server, service};
use ts_scheduler::{Handle, Stats, ThreadPoolBuilder, block_on};

/// Longer than the largest count takes on a pool that is not overloaded.
const TOO_LONG: Duration = Duration::from_secs(5);

fn main() -> ExitCode {
    server::main("axum-service", |listener| {
        tracing_subscriber::fmt().with_writer(io::stderr).init();
        // This and `block_on` take the place of `#[tokio::main]`.
        ThreadPoolBuilder::new()
            .enable_tokio()
            .time_slice(TIME_SLICE)
            .inherit(Span::current, enter)
            .build_global()?;
        let report = |stats: &Stats| warn!("a job has taken over {TOO_LONG:?}\n{stats}");
        let _watchdog = Watchdog::start(Handle::current(), TOO_LONG, report)?;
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

/// Tracing does not enter an empty span, nor one that is already further down the thread's stack. The work would
/// then be in the span of the job below it, so it gets a new span with the right parent.
fn enter(span: &Span, work: &mut dyn FnMut()) {
    let _entered = span.enter();
    let is_hidden = Span::current().id() != span.id();
    let _stand_in = is_hidden.then(|| info_span!(parent: span, "job").entered());
    work();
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
