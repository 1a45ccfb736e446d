//! The suite `loops`.

use std::fs;

use tsbench::runtime::{Caller, Sequential};
use tsbench::workloads::loops::{Calls, Sum};

use crate::command::{TINY, command, results, stdout};

#[test]
fn every_library_is_right_on_one_thread_and_on_more_than_the_cores() {
    let results = results("loops --threads 1,5");
    let cases = &results.suites[0].cases;
    for (name, contender) in [
        ("size-idle", "paralight"),
        ("size-worker-series", "rayon"),
        ("heavy-front", "rayon-by-1"),
        ("slow-first", "orx-by-1"),
        ("filter", "orx-parallel"),
        ("three-rows", "sequential"),
    ] {
        let case = cases
            .iter()
            .find(|case| case.name == name && case.threads == 5);
        let names = Vec::from_iter(case.unwrap().contenders.iter().map(|c| &*c.name));
        assert!(
            names[0] == "ts" && names.contains(&contender),
            "{name}: {names:?}"
        );
    }
}

#[test]
fn a_wrong_answer_is_an_error() {
    let calls = Calls {
        from: Caller::Outside,
        count: 2,
    };
    assert!(calls.sample(&Sum(0), &Sequential, &0).is_ok());
    assert!(calls.sample(&Sum(0), &Sequential, &1).is_err());
}

#[test]
fn the_report_has_a_chart_over_the_size_of_a_loop() {
    let folder = tempfile::tempdir().unwrap();
    stdout(command(&format!("loops size-idle -t 2 {TINY} --report")).arg(folder.path()));
    let page = fs::read_to_string(folder.path().join("index.html")).unwrap();
    let sweeps = &page[page.find("Sweeps").unwrap()..];
    let chart = &sweeps[..sweeps.find("</svg>").unwrap()];
    for text in [
        "size-idle, 2 threads",
        "items",
        "paralight",
        "orx-parallel",
        "sequential",
    ] {
        assert!(chart.contains(text), "no {text:?}");
    }
}
