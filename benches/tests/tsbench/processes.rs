//! `--processes` and `--baseline`.

use tsbench::harness::{ContenderSummary, Estimate, Results, Summary};

use crate::command::{TINY, command, results, run, stdout};

const FIB: &str = "fork-join fib -t 2 -c rayon,sequential";
const THIS_BUILD: &str = env!("CARGO_BIN_EXE_tsbench");

/// A run of [`FIB`] for each pair of times.
fn runs_with(times: &[[f64; 2]]) -> Vec<Results> {
    let template = results(FIB);
    let with = |&[ours, theirs]: &[f64; 2]| {
        let mut run = template.clone();
        let contenders = &mut run.suites[0].cases[0].contenders;
        (contenders[0].median, contenders[1].median) = (ours, theirs);
        contenders[1].ratio = Some(ours / theirs);
        run
    };
    times.iter().map(with).collect()
}

fn contenders(summary: &Summary) -> &[ContenderSummary] {
    &summary.suites[0].cases[0].contenders
}

fn estimate(median: f64, min: f64, max: f64) -> Option<Estimate> {
    Some(Estimate { median, min, max })
}

#[test]
fn a_ratio_is_taken_within_each_process() {
    let runs = runs_with(&[[1.0, 4.0], [6.0, 8.0], [2.0, 1.0]]);
    let summary = Summary::new(runs, Vec::new());
    let [ours, theirs] = contenders(&summary) else {
        panic!("{summary:?}")
    };
    assert_eq!((ours.time, ours.ratio), (estimate(2.0, 1.0, 6.0), None));
    // The ratio of the two medians would be 0.5.
    assert_eq!(theirs.ratio, estimate(0.75, 0.25, 2.0));
    assert_eq!((theirs.baseline_ratio, theirs.over_baseline), (None, None));
}

#[test]
fn a_baseline_is_compared_turn_by_turn_and_only_on_the_same_work() {
    let runs = runs_with(&[[1.0, 4.0], [3.0, 4.0]]);
    let mut baseline = runs_with(&[[4.0, 4.0], [4.0, 2.0]]);
    let summary = Summary::new(runs.clone(), baseline.clone());
    assert_eq!(
        contenders(&summary)[0].over_baseline,
        estimate(0.5, 0.25, 0.75)
    );
    assert_eq!(
        contenders(&summary)[1].baseline_ratio,
        estimate(1.5, 1.0, 2.0)
    );

    for run in &mut baseline {
        run.suites[0].cases[0].about = "another size".into();
    }
    let summary = Summary::new(runs, baseline);
    assert_eq!(contenders(&summary)[0].over_baseline, None);
}

#[test]
fn results_without_physical_cores_can_be_read() {
    let mut json = serde_json::to_value(results(FIB)).unwrap();
    let machine = json["machine"].as_object_mut().unwrap();
    machine.remove("physical_cores").unwrap();
    let old: Results = serde_json::from_value(json).unwrap();
    assert_eq!(old.machine.physical_cores, None);
}

#[test]
fn every_process_gets_the_options() {
    let options = "-t 1,3 -c sequential,rayon --scale 0.002 --rounds 2 --json";
    let mut command = command(&format!("--processes 3 fork-join fib {options}"));
    let json = stdout(command.args(["--baseline", THIS_BUILD]));
    let summary: Summary = serde_json::from_str(&json).unwrap();
    assert_eq!((summary.runs.len(), summary.baseline_runs.len()), (3, 3));
    for run in summary.runs.iter().chain(&summary.baseline_runs) {
        let suite = &run.suites[0];
        let cases = Vec::from_iter(suite.cases.iter().map(|c| (c.name.as_str(), c.threads)));
        assert_eq!((suite.scale, cases), (0.002, vec![("fib", 1), ("fib", 3)]));
        let contenders = suite.cases[0].contenders.iter();
        let rounds = Vec::from_iter(contenders.map(|c| (c.name.as_str(), c.times.len())));
        assert_eq!(rounds, [("sequential", 2), ("rayon", 2)]);
    }
}

#[test]
fn every_process_gets_a_filter_that_looks_like_an_option() {
    let arguments = format!("collections {TINY} -t 2 -p 2 --json -- -0us");
    let summary: Summary = serde_json::from_str(&stdout(&mut command(&arguments))).unwrap();
    let cases = &summary.suites[0].cases;
    assert!(!cases.is_empty());
    assert!(cases.iter().all(|case| case.name.ends_with("-0us")));
}

#[test]
fn the_table_shows_ranges() {
    let mut compare = command(&format!("{FIB} {TINY} -p 2"));
    let table = stdout(compare.args(["--baseline", THIS_BUILD]));
    for text in [
        "Processes: 2",
        "rayon / this",
        "in the baseline",
        "time / baseline's",
    ] {
        assert!(table.contains(text), "no {text:?} in {table}");
    }
    let ranges = |table: &str| table.lines().last().unwrap().matches(" to ").count();
    assert_eq!(ranges(&table), 4, "{table}");

    let table = stdout(&mut command(&format!("counts fib -t 2 {TINY} -p 2")));
    assert!(
        table.contains("victims/steal") && !table.contains("wall time"),
        "{table}"
    );
    assert!(ranges(&table) > 0, "{table}");
}

#[test]
fn a_baseline_that_gives_no_results_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing");
    let mut baselines = vec![(missing.to_str().unwrap(), "cannot run")];
    if cfg!(unix) {
        baselines.extend([
            ("false", "failed"),
            ("true", "did not print tsbench's JSON"),
        ]);
    }
    for (baseline, hint) in baselines {
        let output = run(command(&format!("{FIB} {TINY} -p 2")).args(["--baseline", baseline]));
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1), "{stderr}");
        assert!(
            stderr.contains(baseline) && stderr.contains(hint),
            "{stderr}"
        );
        assert!(output.stdout.is_empty());
    }
}
