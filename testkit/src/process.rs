//! Runs a test in a process of its own, for what is process-wide: memory, threads, the global
//! pool, the environment, aborts.

use std::env;
use std::process::{Command, Output};

const CHILD: &str = "TESTKIT_CHILD";

/// Names the program that cargo runs this binary through, such as an emulator.
const RUNNER: &str = "TESTKIT_RUNNER";

fn this_binary() -> Command {
    let Some(runner) = env::var_os(RUNNER) else {
        return Command::new(env::current_exe().expect("the test binary has a path"));
    };
    // Under a dynamic loader, `current_exe` is the loader.
    let mut command = Command::new(runner);
    command.args(env::args_os().next());
    command
}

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
    this_binary()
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
