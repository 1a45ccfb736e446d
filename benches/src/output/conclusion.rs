//! The screen of wins, ties and losses that ends the overview.

use super::figures::ratio;
use super::grid::threads_label;
use crate::distinct::distinct;
use crate::harness::{CaseResult, Contest, Outcome, Results, Verdict};

const WIDTH: usize = 80;
const LABEL_WIDTH: usize = 8;
const OUTCOMES: [(Outcome, &str, &str); 3] = [
    (Outcome::Win, "win", "wins"),
    (Outcome::Tie, "tie", "ties"),
    (Outcome::Loss, "loss", "losses"),
];

pub(crate) fn conclusion(contests: &[Contest], results: &Results) -> String {
    let mut lines =
        vec!["== Summary: our time over the best peer's. Below 1 we are faster.".into()];
    for contest in contests {
        let suites = results.suites.iter();
        let suites = suites.filter(|suite| suite.name == contest.suite.name);
        let cases = suites.flat_map(|suite| &suite.cases);
        let heading_of = |case| heading(contest, case);
        for heading in distinct(cases.clone().map(heading_of)) {
            let cases = Vec::from_iter(cases.clone().filter(|case| heading_of(case) == heading));
            lines.extend(section(contest, &heading, &cases));
        }
    }
    lines.push(format!(
        "In a tie the slower is behind by less than either side's spread, or than {:.0}%.",
        100.0 * Outcome::LEAST_MARGIN
    ));
    lines.extend(results.machine.heavy_fences.map(|used| match used {
        true => "Heavy fences are in use.".into(),
        false => "Heavy fences are not in use, which makes our joins slower.".into(),
    }));
    lines.join("\n")
}

/// A case whose verdicts are on its metrics gets a section of its own.
fn heading(contest: &Contest, case: &CaseResult) -> String {
    let (title, threads) = (contest.title, threads_label(case.threads));
    match case.comparison {
        Some(_) => format!("{title} ({}), {threads}", case.name),
        None => format!("{title}, {threads}"),
    }
}

fn section(contest: &Contest, heading: &str, cases: &[&CaseResult]) -> Vec<String> {
    let judged = |judge: fn(&Contest, &CaseResult) -> Vec<Verdict>, outcome| {
        let verdicts = cases.iter().flat_map(|case| judge(contest, case));
        Vec::from_iter(verdicts.filter(|verdict| verdict.outcome == outcome))
    };
    let (mut counts, mut lines) = (Vec::new(), Vec::new());
    for (outcome, one, several) in OUTCOMES {
        let verdicts = judged(Contest::against_peers, outcome);
        let count = verdicts.len();
        counts.push(format!(
            "{count} {}",
            if count == 1 { one } else { several }
        ));
        lines.extend(wrapped(one, &phrases(verdicts, |peer| format!("{peer}: "))));
    }
    let lost = judged(Contest::against_yardstick, Outcome::Loss);
    let lost = phrases(lost, |name| format!("{name} code beats us: "));
    lines.extend(wrapped("also", &lost));

    lines.insert(0, format!("{heading}: {}", counts.join(", ")));
    lines
}

/// Such as "rayon: fib 0.37,", "queens 0.78;" and "chili: matrix 0.73".
fn phrases(mut verdicts: Vec<Verdict>, introduce: impl Fn(&str) -> String) -> Vec<String> {
    verdicts.sort_by(|a, b| a.peer.cmp(&b.peer).then(a.ratio.total_cmp(&b.ratio)));
    let phrase = |(index, verdict): (usize, &Verdict)| {
        let is_first = index == 0 || verdicts[index - 1].peer != verdict.peer;
        let start = is_first.then(|| introduce(&verdict.peer));
        let end = match verdicts.get(index + 1) {
            Some(next) if next.peer == verdict.peer => ",",
            Some(_) => ";",
            None => "",
        };
        let (start, ratio) = (start.unwrap_or_default(), ratio(verdict.ratio));
        format!("{start}{} {ratio}{end}", verdict.subject)
    };
    verdicts.iter().enumerate().map(phrase).collect()
}

/// Breaks lines only between phrases. With no phrase there is no line.
fn wrapped(label: &str, phrases: &[String]) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for phrase in phrases {
        match lines.last_mut() {
            Some(line) if line.chars().count() + phrase.chars().count() < WIDTH => {
                *line += &format!(" {phrase}");
            }
            Some(_) => lines.push(format!("{:LABEL_WIDTH$}{phrase}", "")),
            None => lines.push(format!("{:LABEL_WIDTH$}{phrase}", format!("  {label}"))),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::harness::{
        Case, Contender, Machine, Method, Rounds, Sample, Settings, SuiteResult, Unit, measure,
    };
    use crate::suites::OVERVIEW;

    /// The result of `case` if those contenders took those times.
    fn result<'a>(mut case: Case, times: impl Iterator<Item = (&'a str, u64)>) -> CaseResult {
        let metrics = Vec::from_iter(case.comparison.iter().flat_map(|c| &c.metrics));
        let contender = |(name, time): (&str, u64)| {
            let mut sample = Sample::new(Duration::from_secs(time));
            for &metric in &metrics {
                sample = sample.metric(metric, Unit::Seconds, time as f64);
            }
            Contender::new(name, || Ok(move || Ok(sample.clone())))
        };
        case.contenders = times.map(contender).collect();
        let method = Method {
            rounds: Rounds::Exactly(1),
            memory: false,
        };
        measure(case, method).unwrap()
    }

    /// Takes the results of the overview's first parts.
    fn conclusion_of(parts: Vec<Vec<CaseResult>>) -> String {
        let suite = |(contest, cases): (&Contest, _)| SuiteResult {
            name: contest.suite.name.into(),
            about: String::new(),
            scale: 1.0,
            cases,
        };
        let results = Results {
            machine: Machine {
                heavy_fences: Some(true),
                ..Machine::detect()
            },
            peak_resident_bytes: None,
            stolen_share: None,
            suites: OVERVIEW.iter().zip(parts).map(suite).collect(),
        };
        conclusion(OVERVIEW, &results)
    }

    #[test]
    fn every_verdict_is_listed_under_its_outcome_and_peer() {
        let names = ["ts", "rayon", "chili", "sequential"];
        let cases = [
            ("half", [1, 2, 3, 9]),
            ("double", [2, 3, 1, 1]),
            (
                "a-name-that-is-too-long-to-share-a-line-with-any-other",
                [1, 4, 5, 9],
            ),
            ("third", [1, 4, 3, 9]),
        ];
        let cases =
            cases.map(|(name, times)| result(Case::new(name, "", 2), names.into_iter().zip(times)));
        let expected = "\
== Summary: our time over the best peer's. Below 1 we are faster.
fork-join, 2 threads: 3 wins, 0 ties, 1 loss
  win   chili: third 0.33;
        rayon: a-name-that-is-too-long-to-share-a-line-with-any-other 0.25,
        half 0.50
  loss  chili: double 2.00
  also  sequential code beats us: double 2.00
In a tie the slower is behind by less than either side's spread, or than 5%.
Heavy fences are in use.";
        assert_eq!(conclusion_of(vec![cases.into()]), expected);
    }

    #[test]
    fn the_overview_with_mixed_outcomes_fits_a_screen() {
        let mixed = |(index, case): (usize, Case)| {
            let names = Vec::from_iter(case.contenders.iter().map(|c| c.name.clone()));
            let mut times = vec![3; names.len()];
            times[1 + index % 2 % (names.len() - 1)] = 2;
            times[0] = [1, 2, 4][index % 3];
            result(case, names.iter().map(String::as_str).zip(times))
        };
        let part = |contest: &Contest| {
            let cases = (contest.suite.cases)(&Settings::default());
            cases.into_iter().enumerate().map(mixed).collect()
        };
        let text = conclusion_of(OVERVIEW.iter().map(part).collect());
        assert_eq!(text.matches("  loss  ").count(), 3, "{text}");
        assert!(text.lines().count() <= 28, "{text}");
        assert!(text.lines().all(|line| line.len() <= 80), "{text}");
    }
}
