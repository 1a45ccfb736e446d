//! The peers are the real ones.

use std::process::Command;

/// The workspace has a `rayon-core` of its own. Were it patched in, "rayon" would be us.
#[test]
fn rayon_runs_on_the_published_rayon_core() {
    let output = Command::new(env!("CARGO"))
        .args(["tree", "--offline", "--package", "tsbench"])
        .args(["--edges", "normal", "--prefix", "none", "--no-dedupe"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let tree = String::from_utf8(output.stdout).unwrap();
    let cores: Vec<&str> = tree
        .lines()
        .filter(|line| line.starts_with("rayon-core "))
        .collect();
    assert!(!cores.is_empty(), "{tree}");
    // Cargo names the source, in parentheses, of every package that is not from crates.io.
    assert!(cores.iter().all(|line| !line.contains('(')), "{cores:?}");
}
