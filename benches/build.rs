//! Records the versions of the compiler and of the peers, which results name.

use std::process::Command;
use std::{env, fs};

const LOCK_FILE: &str = "../Cargo.lock";
const MEASURED: [&str; 9] = [
    "ts-scheduler",
    "rayon",
    "chili",
    "paralight",
    "orx-parallel",
    "tokio",
    "async-executor",
    "crossbeam-deque",
    "crossbeam-queue",
];

fn main() {
    let lock = fs::read_to_string(LOCK_FILE).unwrap_or_default();
    let forte = env::var_os("CARGO_CFG_TSBENCH_FORTE").map(|_| "forte");
    let crates = (MEASURED.into_iter().chain(forte)).filter_map(|name| locked(&lock, name));
    let versions: Vec<String> = compiler().into_iter().chain(crates).collect();
    println!("cargo::rustc-env=TSBENCH_VERSIONS={}", versions.join(";"));
    println!("cargo::rustc-check-cfg=cfg(tsbench_forte)");
    println!("cargo::rerun-if-changed={LOCK_FILE}");
}

fn compiler() -> Option<String> {
    let output = Command::new(env::var_os("RUSTC")?)
        .arg("-V")
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    Some(format!("rustc {}", text.split_whitespace().nth(1)?))
}

fn locked(lock: &str, name: &str) -> Option<String> {
    let heading = format!("name = \"{name}\"");
    let line = lock.lines().skip_while(|line| *line != heading).nth(1)?;
    Some(format!("{name} {}", line.split('"').nth(1)?))
}
