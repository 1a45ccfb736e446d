//! Runs a test in a process of its own, for what is process-wide: memory, threads, the global
//! pool, the environment, aborts.

use std::env;
use std::process::{Command, Output};

const CHILD: &str = "TESTKIT_CHILD";

/// Starts the current test again in a child process with `vars` set, and returns what came of it.
/// In the child it runs `body`, and exits if that returns.
pub fn run_in_child(vars: &[(&str, &str)], body: impl FnOnce()) -> Output {
    if env::var_os(CHILD).is_some() {
        let _watchdog = crate::watchdog();
        body();
        println!("{CHILD} finished");
        std::process::exit(0);
    }
    let test = std::thread::current();
    Command::new(env::current_exe().expect("the test binary has a path"))
        .arg(test.name().expect("called on the test's own thread"))
        .args(["--exact", "--nocapture", "--include-ignored"])
        .env(CHILD, "1")
        .envs(vars.iter().copied())
        .output()
        .expect("the test binary starts")
}

/// Runs `body` as the only test of a fresh process, under a watchdog.
///
/// # Panics
///
/// If `body` does not run to its end.
pub fn in_own_process(body: impl FnOnce()) {
    let Output {
        status,
        stdout,
        stderr,
    } = run_in_child(&[], body);
    let (stdout, stderr) = (
        String::from_utf8_lossy(&stdout),
        String::from_utf8_lossy(&stderr),
    );
    let finished = stdout.contains(&format!("{CHILD} finished"));
    assert!(status.success() && finished, "{status}\n{stdout}{stderr}");
}
