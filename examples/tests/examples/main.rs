//! Runs the examples as a user does.

#[cfg(target_os = "linux")]
mod disk_usage;
mod http;
mod service;
mod serving;
mod tokio_libraries;

use std::process::{Command, Output};

/// One worker is where a program that blocks its pool would hang.
const POOL_SIZES: [&str; 2] = ["1", "4"];

fn run(command: &mut Command) -> Output {
    let _watchdog = testkit::watchdog();
    command.output().unwrap()
}

fn stdout_of(program: &str, arguments: &[&str], threads: &str) -> String {
    let mut command = Command::new(program);
    let output = run(command.args(arguments).env("TS_NUM_THREADS", threads));
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_pipeline_finds_the_known_collatz_records() {
    // 18 and 19 tie, and 77,031 is the very last number of its run.
    let records = [
        ("1", 1, 0),
        ("19", 18, 20),
        ("77030", 52_527, 339),
        ("77031", 77_031, 350),
    ];
    for threads in POOL_SIZES {
        for (limit, start, steps) in records {
            assert_eq!(
                stdout_of(env!("CARGO_BIN_EXE_pipeline"), &[limit], threads),
                format!("{start} takes {steps} steps to reach 1\n")
            );
        }
    }
}

#[test]
fn the_tokio_library_gets_its_timer_and_sockets() {
    for threads in POOL_SIZES {
        let reply = stdout_of(env!("CARGO_BIN_EXE_tokio-library"), &[], threads);
        assert_eq!(reply, "HELLO FROM A WORKER\n");
    }
}

#[test]
fn bad_arguments_get_the_usage() {
    let cases: [(_, &[_]); 6] = [
        (env!("CARGO_BIN_EXE_axum-service"), &["--help"]),
        (env!("CARGO_BIN_EXE_pipeline"), &["0"]),
        (env!("CARGO_BIN_EXE_pipeline"), &["many"]),
        (env!("CARGO_BIN_EXE_disk-usage"), &["a", "b"]),
        (env!("CARGO_BIN_EXE_disk-usage"), &["--help"]),
        (env!("CARGO_BIN_EXE_http-server"), &["--help"]),
    ];
    for (program, arguments) in cases {
        let output = run(Command::new(program).args(arguments));
        assert_eq!(output.status.code(), Some(2));
        assert!(output.stderr.starts_with(b"usage: "), "{output:?}");
    }
}
