//! Calls each result a win, a tie or a loss against the best peer.

use super::case::Suite;
use super::results::{CaseResult, ContenderResult, divide};

/// One part of the overview: a suite, and the side that each of its contenders is on.
#[derive(Clone, Copy, Debug)]
pub struct Contest {
    /// Its heading in the summary.
    pub title: &'static str,
    /// Its cases. Every one of them is judged.
    pub suite: Suite,
    /// Our contenders, the default pool first. Each is judged on its own.
    pub ours: &'static [&'static str],
    /// A contender that is no scheduler, and so is compared apart. All others are peers.
    pub yardstick: Option<&'static str>,
    /// Whether it is part of the overview's JSON too, whose list of suites scripts rely on.
    pub in_json: bool,
}

/// How one of our figures compares with another's.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// What is compared: the metric's name, or else the case's. It also names our contender, unless
    /// that is the default one.
    pub subject: String,
    /// The contender that it is compared with.
    pub peer: String,
    /// Our figure over the peer's.
    pub ratio: f64,
    /// What that amounts to.
    pub outcome: Outcome,
}

/// What a ratio amounts to, given the noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// We are faster.
    Win,
    /// The difference may be noise.
    Tie,
    /// We are slower.
    Loss,
}

impl Outcome {
    /// A smaller difference is always a tie: a few rounds can agree closely by chance.
    pub const LEAST_MARGIN: f64 = 0.05;

    fn of(ratio: f64, spread: f64) -> Self {
        // Half and double are the same distance from a tie.
        if ratio.max(1.0 / ratio) - 1.0 <= spread.max(Self::LEAST_MARGIN) {
            Self::Tie
        } else if ratio < 1.0 {
            Self::Win
        } else {
            Self::Loss
        }
    }
}

impl Contest {
    /// A verdict for each of our contenders on each figure that `case` compares.
    pub fn against_peers(&self, case: &CaseResult) -> Vec<Verdict> {
        self.against(case, |name| {
            !self.ours.contains(&name) && Some(name) != self.yardstick
        })
    }

    /// The same against the yardstick, if it ran.
    pub fn against_yardstick(&self, case: &CaseResult) -> Vec<Verdict> {
        self.against(case, |name| Some(name) == self.yardstick)
    }

    fn against(&self, case: &CaseResult, is_peer: impl Fn(&str) -> bool) -> Vec<Verdict> {
        let metrics: Vec<Option<&str>> = match &case.comparison {
            Some(comparison) => comparison.metrics.iter().map(|m| Some(&**m)).collect(),
            None => vec![None],
        };
        let judge = |name: &str, metric: Option<&str>| {
            let ours = Figure::of(case.contenders.iter().find(|c| c.name == name)?, metric)?;
            let peers = case.contenders.iter().filter(|c| is_peer(&c.name));
            let (peer, best) = peers
                .filter_map(|peer| Some((peer, Figure::of(peer, metric)?)))
                .min_by(|a, b| a.1.median.total_cmp(&b.1.median))?;
            let ratio = divide(ours.median, best.median)?;
            let mut subject = metric.unwrap_or(&case.name).to_owned();
            subject.extend((name != self.ours[0]).then(|| format!(" with {name}")));
            Some(Verdict {
                subject,
                peer: peer.name.clone(),
                ratio,
                outcome: Outcome::of(ratio, ours.spread.max(best.spread)),
            })
        };
        (self.ours.iter())
            .flat_map(|name| metrics.iter().filter_map(|&metric| judge(name, metric)))
            .collect()
    }
}

struct Figure {
    median: f64,
    spread: f64,
}

impl Figure {
    /// The contender's figure for `metric`, or its time if `metric` is `None`.
    fn of(contender: &ContenderResult, metric: Option<&str>) -> Option<Self> {
        let (median, spread) = match metric {
            Some(name) => contender
                .metric(name)
                .and_then(|m| Some((m.value, m.spread?)))?,
            None => (contender.median, contender.spread),
        };
        Some(Self { median, spread })
    }
}
