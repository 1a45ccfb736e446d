//! The results of several processes summed up.
//!
//! A pool's speed depends on where its process happens to put code, stacks and threads, so more
//! rounds in one process cannot settle a ratio.

use serde::{Deserialize, Serialize};

use super::results::{CaseResult, ContenderResult, Results, SuiteResult, divide, quantile};
use super::sample::{Metric, Unit};

/// What `--processes` measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// In the order they ran.
    pub suites: Vec<SuiteSummary>,
    /// What each process of this build measured.
    pub runs: Vec<Results>,
    /// What each process of the baseline measured, if there is one.
    pub baseline_runs: Vec<Results>,
}

/// One suite over all processes.
pub type SuiteSummary = SuiteResult<ContenderSummary>;

/// One case over all processes.
pub type CaseSummary = CaseResult<ContenderSummary>;

/// One contender over all processes. Each process contributes one value to each figure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContenderSummary {
    /// The contender's name.
    pub name: String,
    /// Its median time, in seconds.
    pub time: Option<Estimate>,
    /// The first contender's time over this one's, in the same process.
    pub ratio: Option<Estimate>,
    /// The same ratio in the baseline's processes.
    pub baseline_ratio: Option<Estimate>,
    /// Its time in this build over its time in the baseline's process of the same turn.
    pub over_baseline: Option<Estimate>,
    /// A figure for each of the case's `counts`.
    pub counts: Vec<Option<Estimate>>,
    /// Every metric, the `counts` among them.
    #[serde(default)]
    pub metrics: Vec<MetricSummary>,
}

/// One metric over all processes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MetricSummary {
    /// The metric's name.
    pub name: String,
    /// The unit of the estimate.
    pub unit: Unit,
    /// Its median and range.
    #[serde(flatten)]
    pub estimate: Estimate,
}

/// The median and the range of a figure over the processes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The middle value.
    pub median: f64,
    /// The lowest value.
    pub min: f64,
    /// The highest value.
    pub max: f64,
}

impl Summary {
    /// Sums up, over all runs, each case that the first run has. A baseline's case is included only
    /// if it did the same work.
    pub fn new(runs: Vec<Results>, baseline_runs: Vec<Results>) -> Self {
        let mut suites = Vec::new();
        for suite in runs.iter().take(1).flat_map(|first| &first.suites) {
            let summarise = |case| {
                let same = |runs| same_case(runs, &suite.name, case);
                CaseSummary::new(case, &same(&runs), &same(&baseline_runs))
            };
            suites.push(SuiteSummary {
                name: suite.name.clone(),
                about: suite.about.clone(),
                scale: suite.scale,
                cases: suite.cases.iter().map(summarise).collect(),
            });
        }
        Self {
            suites,
            runs,
            baseline_runs,
        }
    }
}

impl CaseSummary {
    fn new(case: &CaseResult, runs: &[&CaseResult], baseline_runs: &[&CaseResult]) -> Self {
        let summarise = |ContenderResult { name, metrics, .. }: &ContenderResult| {
            let now = || same_contender(runs, name);
            let before = || same_contender(baseline_runs, name);
            let changes = (now().zip(before())).map(|(now, then)| divide(now.median, then.median));
            let count =
                |metric: &String| Estimate::of(now().map(|c| Some(c.metric(metric)?.value)));
            let summarise_metric = |metric: &Metric| {
                Some(MetricSummary {
                    name: metric.name.clone(),
                    unit: metric.unit,
                    estimate: count(&metric.name)?,
                })
            };
            ContenderSummary {
                name: name.clone(),
                time: Estimate::of(now().map(|c| Some(c.median))),
                ratio: Estimate::of(now().map(|c| c.ratio)),
                baseline_ratio: Estimate::of(before().map(|c| c.ratio)),
                over_baseline: Estimate::of(changes),
                counts: case.counts.iter().map(count).collect(),
                metrics: metrics.iter().filter_map(summarise_metric).collect(),
            }
        };
        Self {
            name: case.name.clone(),
            about: case.about.clone(),
            threads: case.threads,
            measure: case.measure.clone(),
            parameter: case.parameter.clone(),
            counts: case.counts.clone(),
            comparison: case.comparison.clone(),
            contenders: case.contenders.iter().map(summarise).collect(),
        }
    }
}

impl Estimate {
    /// `None` if no process has a value.
    fn of(values: impl Iterator<Item = Option<f64>>) -> Option<Self> {
        let values: Vec<f64> = values.flatten().collect();
        let at = |fraction| quantile(values.clone(), fraction);
        (!values.is_empty()).then(|| Self {
            median: at(0.5),
            min: at(0.0),
            max: at(1.0),
        })
    }
}

/// Each run's result for the same work as `case`. The first contender must match too, since its
/// time is the numerator of every ratio.
fn same_case<'a>(runs: &'a [Results], suite: &str, case: &CaseResult) -> Vec<&'a CaseResult> {
    fn key(case: &CaseResult) -> impl PartialEq {
        let first = case.contenders.first().map(|first| &first.name);
        (
            &case.name,
            &case.about,
            case.threads,
            &case.parameter,
            first,
        )
    }
    (runs.iter().flat_map(|run| &run.suites))
        .filter(|other| other.name == suite)
        .filter_map(|suite| suite.cases.iter().find(|other| key(other) == key(case)))
        .collect()
}

fn same_contender<'a>(
    cases: &[&'a CaseResult],
    name: &str,
) -> impl Iterator<Item = &'a ContenderResult> {
    (cases.iter()).filter_map(move |case| case.contenders.iter().find(|c| c.name == name))
}
