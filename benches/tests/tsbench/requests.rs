//! The `requests` suite.

use std::fs;

use testkit::watchdog;
use tsbench::harness::{Case, Contender, Method, Results, Rounds, Sample, Unit, measure};
use tsbench::runtime::Rayon;
use tsbench::workloads::requests::{Leaf, Mix, Requests, Split};

use crate::command::{command, stdout};

/// The fewest requests that include a large one.
const BRIEF: &str = "requests bimodal-60 --scale 0.05 --rounds 1 -c slice,two-pools";

#[test]
fn ratios_are_over_two_pools_and_the_chart_is_a_file_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let json = stdout(command(&format!("{BRIEF} --json --report")).arg(folder.path()));
    let results: Results = serde_json::from_str(&json).unwrap();
    let [case] = &results.suites[0].cases[..] else {
        panic!("{results:?}");
    };
    let value = |row: usize, name: &str| case.contenders[row].metric(name).unwrap().value;
    for name in ["small p99", "large mean"] {
        let ratio = value(0, &format!("{name} / two-pools"));
        assert!((ratio * value(1, name) / value(0, name) - 1.0).abs() < 1e-9);
    }
    assert!(value(0, "small median") <= value(0, "small longest"));

    let chart = fs::read_to_string(folder.path().join("requests-bimodal-60-2.svg")).unwrap();
    for text in ["xmlns=", "small p99", "large mean", "slice", "two-pools"] {
        assert!(chart.contains(text), "no {text:?}");
    }
    let page = fs::read_to_string(folder.path().join("index.html")).unwrap();
    assert!(page.contains(&chart));
}

#[test]
fn several_processes_show_the_ratios_and_times_with_units() {
    let table = stdout(&mut command(&format!("{BRIEF} --processes 2")));
    for text in ["small p99 / two-pools", "large longest", "s to "] {
        assert!(table.contains(text), "no {text:?} in {table}");
    }
}

#[test]
fn a_maximum_is_the_worst_of_all_rounds() {
    // The first is the warm-up.
    let mut values = [100.0, 1.0, 9.0, 2.0].into_iter();
    let sampler = move || {
        let value = values.next().unwrap();
        Ok(Sample::new(Default::default())
            .metric("usual", Unit::Count, value)
            .maximum("worst", Unit::Count, value))
    };
    let case = Case::new("case", "", 1).contender(Contender::new("only", || Ok(sampler)));
    let method = Method {
        rounds: Rounds::Exactly(3),
        memory: false,
    };
    let result = &measure(case, method).unwrap().contenders[0];
    let values = ["usual", "worst"].map(|name| result.metric(name).unwrap().value);
    assert_eq!(values, [2.0, 9.0]);
    let spreads = ["usual", "worst"].map(|name| result.metric(name).unwrap().spread);
    assert_eq!(spreads, [Some((5.5 - 1.5) / 2.0), None]);
}

#[test]
fn a_lost_request_is_an_error() {
    let _watchdog = watchdog();
    let requests = Requests {
        count: 3,
        mix: Mix::Bimodal,
        leaf: Leaf::Computing,
        split: Split::Fully,
        busy_workers: f64::INFINITY,
    };
    let error = requests.run::<Rayon>(1, |_, job| drop(job)).unwrap_err();
    assert_eq!(error.to_string(), "wrong answer: 0, not 3");
}
