//! The command, as a user runs it.

use std::process::{Command, Output};
use std::{env, fs, io};

use testkit::watchdog;
use tsbench::harness::{CaseResult, Results};
use tsbench::suites;

pub(crate) const TINY: &str = "--scale 0.001 --rounds 1";

pub(crate) fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tsbench"));
    command.args(arguments.split_whitespace());
    command.current_dir(env::temp_dir());
    command
}

pub(crate) fn run(command: &mut Command) -> Output {
    let _watchdog = watchdog();
    command.output().unwrap()
}

pub(crate) fn stdout(command: &mut Command) -> String {
    let output = run(command);
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

pub(crate) fn results(arguments: &str) -> Results {
    let json = stdout(&mut command(&format!("{arguments} {TINY} --json")));
    serde_json::from_str(&json).unwrap()
}

fn cases(results: &Results) -> impl Iterator<Item = &CaseResult> {
    results.suites.iter().flat_map(|suite| &suite.cases)
}

#[test]
fn every_suite_runs_and_its_answers_are_right() {
    let results = results("all --threads 2");
    let ran: Vec<&str> = results
        .suites
        .iter()
        .map(|suite| suite.name.as_str())
        .collect();
    assert_eq!(
        ran,
        suites::ALL
            .iter()
            .map(|suite| suite.name)
            .collect::<Vec<_>>()
    );
    let has = |suite: &str, case: &str, metric: &str| {
        let suite = results.suites.iter().find(|s| s.name == suite).unwrap();
        let case = suite.cases.iter().find(|c| c.name == case).unwrap();
        assert_eq!(case.contenders[0].name, "ts");
        case.contenders.iter().all(|c| c.metric(metric).is_some())
    };
    assert!(has("policies", "mixed", "order deviation"));
    assert!(has("latency", "busy-timers", "p99 wait"));
    assert!(has("latency", "http", "heavy rate"));
    assert!(has("counts", "naps", "victims/steal"));
    for counter in ["heavy fences", "pool locks", "pool writes"] {
        assert!(has("counts", "long-leaves", &format!("{counter}/steal")));
    }
    assert!(has("counts", "long-leaves", "heavy fences/s"));
    assert!(has("victims", "unbalanced", "time/ideal"));
    assert!(has("io", "timers", "p99 wait"));
    assert!(has("requests", "sleeping-pareto-85", "small p99"));
    for case in cases(&results) {
        assert!(!case.contenders.is_empty(), "{case:?}");
        assert!(
            case.contenders.iter().all(|c| c.times.len() == 1),
            "{case:?}"
        );
    }
}

#[test]
fn no_workload_needs_a_second_thread_or_a_core_for_each() {
    for suite in ["fork-join", "async", "io", "latency"] {
        let results = results(&format!("{suite} --threads 1,5 --contenders ts"));
        for threads in [1, 5] {
            assert!(
                cases(&results).any(|case| case.threads == threads),
                "{suite}"
            );
        }
    }
}

#[test]
fn filters_pick_cases_and_order_contenders() {
    let results = results("fork-join fib sort -t 2 -c chili,rayon");
    let names: Vec<&str> = cases(&results).map(|case| case.name.as_str()).collect();
    assert_eq!(names, ["fib", "quicksort", "merge-sort"]);
    for case in cases(&results) {
        let names: Vec<&str> = case.contenders.iter().map(|c| c.name.as_str()).collect();
        assert_eq!((case.threads, names), (2, vec!["chili", "rayon"]));
    }
}

#[test]
fn the_table_shows_ratios_and_no_progress_bar_in_a_pipe() {
    let output = run(&mut command(&format!(
        "fork-join fib -t 2 -c rayon,chili {TINY}"
    )));
    let table = String::from_utf8(output.stdout).unwrap();
    for text in [
        "fib, 2 threads: fib(18)",
        "wall time",
        "spread",
        "rayon / this",
    ] {
        assert!(table.contains(text), "no {text:?} in {table}");
    }
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert!(
        stderr.lines().all(|line| line.starts_with("warning: ")),
        "{stderr}"
    );
}

#[test]
fn physical_cores_are_reported_beside_logical_ones() {
    let machine = results("fork-join fib -t 1 -c sequential").machine;
    assert_eq!(machine.physical_cores, Some(num_cpus::get_physical()));
    let table = stdout(&mut command(&format!(
        "fork-join fib -t 1 -c sequential {TINY}"
    )));
    let physical = format!("{} physical", num_cpus::get_physical());
    assert!(table.contains(&physical), "{table}");
}

#[test]
fn memory_counts_what_a_run_allocates() {
    let results = results("fork-join merge-sort -t 1 -c rayon,sequential --memory");
    let sequential = &cases(&results).next().unwrap().contenders[1];
    let two_buffers = 2.0 * 8193.0 * 4.0;
    let peak = sequential.metric("peak heap").unwrap().value;
    assert!(
        (0.9 * two_buffers..1.1 * two_buffers).contains(&peak),
        "{peak}"
    );
}

#[test]
fn listing_sets_nothing_up_even_at_the_largest_scale() {
    let list = stdout(&mut command("all --list --scale 100 --threads sweep"));
    assert!(list.contains("  fib, 1 thread: fib(42)"), "{list}");
}

#[test]
fn bad_arguments_get_a_clear_error() {
    for (arguments, hint) in [
        ("fork-jion", "fork-join"),
        (
            "fork-join fob",
            "no case matches `fob`; the cases are fib, ",
        ),
        ("fork-join scope -c chili", "no contender is called `chili`"),
        ("--threads 0", "from 1 to 1024"),
        ("--threads 1,,2", "from 1 to 1024"),
        ("--scale 0", "from 0.001 to 100"),
        ("--scale NaN", "from 0.001 to 100"),
        ("--rounds 0", "--rounds"),
        ("--processes 0", "--processes"),
        ("--baseline old", "--baseline needs --processes"),
        ("--memory fork-join -p 2", "cannot be used with --memory"),
        ("-p 2 --report out", "cannot be used with"),
        ("trace fib -p 2", "cannot be used with"),
        ("fork-join fob -p 2", "no case matches `fob`"),
        ("--seconds=-1", "number of seconds"),
    ] {
        let output = run(&mut command(arguments));
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}: {stderr}");
        assert!(stderr.contains(hint), "{arguments}: {stderr}");
        assert!(output.stdout.is_empty(), "{arguments}");
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    for arguments in [
        "all --list",
        "fork-join fib",
        "fork-join fib --json",
        "fork-join fib --processes 1",
        "--help",
    ] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = run(command(&format!("{arguments} {TINY}")).stdout(writer));
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{arguments}: {stderr}");
        assert!(
            stderr.lines().all(|line| line.starts_with("warning: ")),
            "{stderr}"
        );
    }
}

#[test]
fn the_report_is_one_page_that_fetches_nothing() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("new folder");
    stdout(command(&format!("fork-join fib -t 1,2 {TINY} --report")).arg(&folder));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    let page = fs::read_to_string(folder.join("index.html")).unwrap();
    for text in [
        "<svg",
        "Time against peers",
        "Scaling",
        "rustc 1.",
        "rayon 1.",
        "fib(18)",
    ] {
        assert!(page.contains(text), "no {text:?}");
    }
    for text in ["src=", "<link", "<script", "url(", "href=\"http"] {
        assert!(!page.contains(text), "{text:?}");
    }
}

#[test]
fn the_report_has_the_table_of_policies() {
    let folder = tempfile::tempdir().unwrap();
    stdout(command(&format!("policies mixed -t 2 {TINY} --report")).arg(folder.path()));
    let page = fs::read_to_string(folder.path().join("index.html")).unwrap();
    for heading in [
        "median wait",
        "p99 wait",
        "longest wait",
        "peak queued",
        "steals",
        "order deviation",
    ] {
        assert!(page.contains(&format!("<th>{heading}</th>")), "{heading}");
    }
    for policy in ["ts", "lifo", "fifo"] {
        assert!(page.contains(&format!("<td>{policy}</td>")), "{policy}");
    }
}

#[test]
fn a_report_that_cannot_be_written_fails_before_anything_is_measured() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let output = run(command(&format!("fork-join fib {TINY} --report")).arg(file.path()));
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stdout.is_empty());
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot make the folder"));
}

#[test]
fn trace_writes_chrome_json_or_says_how_to_get_it() {
    let folder = tempfile::tempdir().unwrap();
    let output = run(command("trace scope-tree -t 2 --scale 0.001").current_dir(&folder));
    let stderr = String::from_utf8(output.stderr).unwrap();
    let trace = fs::read(folder.path().join("trace.json"));
    if cfg!(feature = "trace") {
        assert!(output.status.success(), "{stderr}");
        let trace: serde_json::Value = serde_json::from_slice(&trace.unwrap()).unwrap();
        let events = trace
            .get("traceEvents")
            .unwrap_or(&trace)
            .as_array()
            .unwrap();
        assert!(events.len() > 2, "{trace}");
    } else {
        assert_eq!(output.status.code(), Some(1));
        assert!(stderr.contains("--features trace"), "{stderr}");
        assert!(trace.is_err());
    }
}
