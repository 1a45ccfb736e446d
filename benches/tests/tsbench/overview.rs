//! The first command and its verdicts.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use testkit::watchdog;
use tsbench::harness::Outcome::{self, Loss, Tie, Win};
use tsbench::harness::{
    Case, CaseResult, Contender, Method, Rounds, Sample, Settings, Unit, Verdict, measure,
};
use tsbench::suites::{ALL, OVERVIEW};

use crate::command::{TINY, command, results, stdout};

/// Takes each contender's time and its metric "other" for three rounds.
fn measured(case: Case, contenders: &[(&str, [u64; 3], [u64; 3])]) -> CaseResult {
    let contenders = contenders.iter().map(|&(name, times, others)| {
        let mut rounds = times.into_iter().zip(others).cycle();
        let sampler = move || {
            let (time, other) = rounds.next().unwrap();
            Ok(Sample::new(Duration::from_secs(time))
                .metric("time", Unit::Seconds, time as f64)
                .metric("other", Unit::Seconds, other as f64))
        };
        Contender::new(name, || Ok(sampler))
    });
    let method = Method {
        rounds: Rounds::Exactly(3),
        memory: false,
    };
    measure(case.contenders(contenders), method).unwrap()
}

fn facts(verdicts: &[Verdict]) -> Vec<(&str, &str, f64, Outcome)> {
    (verdicts.iter())
        .map(|v| (v.subject.as_str(), v.peer.as_str(), v.ratio, v.outcome))
        .collect()
}

fn summary(table: &str) -> &str {
    &table[table.find("== Summary").expect(table)..]
}

#[test]
fn a_difference_counts_only_beyond_the_spread_of_both_sides() {
    for (ours, theirs, outcome) in [
        ([80; 3], [100; 3], Win),
        ([120; 3], [100; 3], Loss),
        ([70, 80, 90], [100; 3], Win),
        ([55, 80, 105], [100; 3], Tie),
        ([80; 3], [70, 100, 130], Tie),
        ([5, 10, 30], [100; 3], Win),
        ([100; 3], [5, 10, 30], Loss),
        ([120; 3], [75, 100, 125], Tie),
        ([96; 3], [100; 3], Tie),
        ([104; 3], [100; 3], Tie),
        ([106; 3], [100; 3], Loss),
    ] {
        let contenders = [("ts", ours, ours), ("rayon", theirs, theirs)];
        let verdicts = OVERVIEW[0].against_peers(&measured(Case::new("", "", 1), &contenders));
        assert_eq!(verdicts[0].outcome, outcome, "{ours:?} {theirs:?}");
    }
}

#[test]
fn each_figure_of_each_of_our_pools_meets_its_own_best_peer_and_spread() {
    let case = Case::new("case", "", 1).comparing(&["time", "other"], "two-pools");
    let contenders = [
        ("ts", [40; 3], [8; 3]),
        ("slice", [5; 3], [4, 12, 20]),
        ("rayon", [50; 3], [10; 3]),
        ("two-pools", [10; 3], [20; 3]),
    ];
    assert_eq!(
        facts(&OVERVIEW[2].against_peers(&measured(case, &contenders))),
        [
            ("time", "two-pools", 4.0, Loss),
            ("other", "rayon", 0.8, Win),
            ("time with slice", "two-pools", 0.5, Win),
            ("other with slice", "rayon", 1.2, Tie),
        ]
    );
}

#[test]
fn the_summary_leaves_out_no_case() {
    // The fewest requests that include a large one.
    let table = stdout(&mut command("overview -t 2 --scale 0.05 --rounds 1"));
    let summary = summary(&table);
    let whole = ALL
        .iter()
        .filter(|s| ["fork-join", "async"].contains(&s.name));
    let cases = whole.flat_map(|suite| (suite.cases)(&Settings::default()));
    let others = [
        "fork-join, 2 threads:",
        "futures, 2 threads:",
        "requests (bimodal-60), 2 threads:",
        "small p99 with slice",
        "large mean with slice",
        "loops, 2 threads:",
        " short-sum ",
        " heavy-front ",
    ];
    for text in (cases.map(|case| format!(" {} ", case.name))).chain(others.map(String::from)) {
        assert!(summary.contains(&text), "no {text:?} in {summary}");
    }
}

#[test]
fn the_summary_says_whether_heavy_fences_are_in_use() {
    let says_in_use = |setting| {
        let mut command = command(&format!("overview fib {TINY}"));
        let table = stdout(command.env("TS_HEAVY_FENCES", setting));
        let last = table.lines().last().unwrap();
        assert!(last.starts_with("Heavy fences are "), "{table}");
        !last.contains("not in use")
    };
    assert!(!says_in_use("0"));
    assert_eq!(says_in_use("1"), tsdeque::work::barrier::is_available());
}

#[test]
fn no_arguments_start_the_overview() {
    let _watchdog = watchdog();
    let mut child = command("").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    // The whole run is too long for a test. `fork-join` would start with one thread.
    let first = lines.find(|line| line.as_ref().unwrap().starts_with("fib, "));
    child.kill().unwrap();
    child.wait().unwrap();
    let list = stdout(&mut command("overview --list"));
    let first = format!("  {} [", first.unwrap().unwrap());
    assert!(list.lines().nth(1).unwrap().starts_with(&first), "{first}");
}

#[test]
fn options_with_no_command_run_fork_join_alone() {
    let names = |arguments| Vec::from_iter(results(arguments).suites.into_iter().map(|s| s.name));
    assert_eq!(names("-t 2"), ["fork-join"]);
    assert_eq!(names("overview -t 2"), ["fork-join", "async", "requests"]);
    let table = stdout(&mut command(&format!("-t 1 -c ts {TINY}")));
    assert!(!table.contains("Summary"), "{table}");
}
