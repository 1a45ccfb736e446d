//! The runner and its statistics, on contenders with scripted times.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::bail;
use tsbench::harness::{Case, Contender, Method, Rounds, Sample, Unit, measure};

fn rounds(count: usize) -> Method {
    Method {
        rounds: Rounds::Exactly(count),
        memory: false,
    }
}

fn scripted(name: &str, seconds: &'static [u64]) -> Contender {
    let mut script = seconds.iter();
    Contender::new(name, move || {
        Ok(move || {
            let seconds = *script.next().expect("run too often");
            let sample = Sample::new(Duration::from_secs(seconds)).operations(60);
            Ok(sample.metric("double", Unit::Count, 2.0 * seconds as f64))
        })
    })
}

#[test]
fn results_are_medians_without_the_warm_up() {
    let case = Case::new("case", "", 1)
        .contender(scripted("ours", &[999, 5, 1, 3, 40, 2]))
        .contender(scripted("peer", &[999, 12, 12, 12, 12, 12]));
    let result = measure(case, rounds(5)).unwrap();
    let [ours, peer] = &result.contenders[..] else {
        panic!("{result:?}")
    };
    assert_eq!((ours.median, ours.spread), (3.0, 1.0));
    assert_eq!(ours.throughput, Some(20.0));
    assert_eq!(ours.metric("double").unwrap().value, 6.0);
    assert_eq!((ours.ratio, peer.ratio), (None, Some(0.25)));
}

#[test]
fn contenders_alternate_and_take_turns_to_start() {
    let log = Rc::new(RefCell::new(String::new()));
    let logging = |name: &'static str| {
        let log = Rc::clone(&log);
        Contender::new(name, move || {
            Ok(move || {
                log.borrow_mut().push_str(name);
                Ok(Sample::new(Duration::ZERO))
            })
        })
    };
    let case = ["a", "b", "c"]
        .map(logging)
        .into_iter()
        .fold(Case::new("case", "", 1), Case::contender);
    let result = measure(case, rounds(3)).unwrap();
    assert_eq!(*log.borrow(), ["abc", "abc", "bca", "cab"].concat());
    assert_eq!(result.contenders[1].ratio, None, "0 over 0 is no ratio");
}

#[test]
fn a_wrong_answer_names_its_case_and_contender() {
    let wrong = Contender::new("peer", || Ok(|| bail!("wrong answer")));
    let error = measure(Case::new("fib", "", 2).contender(wrong), rounds(1)).unwrap_err();
    assert_eq!(
        format!("{error:#}"),
        "fib on peer, threads = 2: wrong answer"
    );
}
