//! Samples summed up. The table, the JSON and the report all show these types.

use serde::{Deserialize, Serialize};

use super::case::{Comparison, Parameter};
use super::machine::Machine;
use super::sample::{Distribution, Metric, Sample};

/// Everything that one run of `tsbench` measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Results {
    /// Where it ran.
    pub machine: Machine,
    /// The most memory that the process ever had resident, where the system says.
    pub peak_resident_bytes: Option<u64>,
    /// The share of the machine's processor time that a hypervisor took, where the system says.
    pub stolen_share: Option<f64>,
    /// In the order they ran.
    pub suites: Vec<SuiteResult>,
}

impl Results {
    /// Reasons not to trust the times.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.machine.release_build {
            warnings.push("built without --release, so the times mean little".into());
        }
        if let Some(share) = self.stolen_share.filter(|&share| share > 0.05) {
            let percent = 100.0 * share;
            warnings.push(format!(
                "the hypervisor took {percent:.0}% of the processor time, so the times are noisy"
            ));
        }
        warnings
    }
}

/// The results of a [`Suite`](super::Suite), with a `C` for each contender of each case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SuiteResult<C = ContenderResult> {
    /// The suite's name.
    pub name: String,
    /// The suite's description.
    pub about: String,
    /// The factor on the amount of work.
    pub scale: f64,
    /// In the order they ran.
    pub cases: Vec<CaseResult<C>>,
}

/// The results of a [`Case`](super::Case), with a `C` for each contender.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CaseResult<C = ContenderResult> {
    /// The case's name.
    pub name: String,
    /// The work and its size.
    pub about: String,
    /// The threads that each contender had.
    pub threads: usize,
    /// What the times are.
    pub measure: String,
    /// The swept setting, if any.
    pub parameter: Option<Parameter>,
    /// The metrics that are the result in place of the time, if any.
    pub counts: Vec<String>,
    /// The metrics that are also given as ratios, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comparison: Option<Comparison>,
    /// Ours first.
    pub contenders: Vec<C>,
}

/// The results of a [`Contender`](super::Contender). Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContenderResult {
    /// The contender's name.
    pub name: String,
    /// The median time.
    pub median: f64,
    /// The distance between the quartiles, over the median.
    pub spread: f64,
    /// The first contender's median over this one's: below 1, the first is faster.
    pub ratio: Option<f64>,
    /// Operations in a second.
    pub throughput: Option<f64>,
    /// The median of each metric, or the greatest value of a [maximum](Sample::maximum).
    pub metrics: Vec<Metric>,
    /// The median of each quantile.
    pub waits: Option<Distribution>,
    /// The time of each round.
    pub times: Vec<f64>,
}

impl ContenderResult {
    /// Sums up at least one sample. The ratio is left for the caller.
    pub(super) fn new(name: String, samples: &[Sample]) -> Self {
        let times: Vec<f64> = samples.iter().map(|s| s.time.as_secs_f64()).collect();
        let rates = samples
            .iter()
            .filter_map(|s| divide(s.operations? as f64, s.time.as_secs_f64()));
        Self {
            name,
            median: quantile(times.clone(), 0.5),
            spread: spread(&times).unwrap_or(0.0),
            ratio: None,
            throughput: median(rates),
            metrics: combined_metrics(samples),
            waits: median_waits(samples),
            times,
        }
    }

    /// The metric of that name.
    pub fn metric(&self, name: &str) -> Option<&Metric> {
        self.metrics.iter().find(|metric| metric.name == name)
    }
}

/// `None` where the quotient is not a number that JSON can hold.
pub(super) fn divide(dividend: f64, divisor: f64) -> Option<f64> {
    Some(dividend / divisor).filter(|quotient| quotient.is_finite())
}

fn combined_metrics(samples: &[Sample]) -> Vec<Metric> {
    let all = || samples.iter().flat_map(|sample| &sample.metrics);
    let mut combined: Vec<Metric> = Vec::new();
    for metric in all() {
        if combined.iter().all(|seen| seen.name != metric.name) {
            let values = all().filter(|m| m.name == metric.name).map(|m| m.value);
            let values: Vec<f64> = values.collect();
            let is_maximum = samples.iter().any(|s| s.maxima.contains(&metric.name));
            combined.push(Metric {
                spread: spread(&values).filter(|_| !is_maximum),
                value: quantile(values, if is_maximum { 1.0 } else { 0.5 }),
                ..metric.clone()
            });
        }
    }
    combined
}

fn median_waits(samples: &[Sample]) -> Option<Distribution> {
    let all = || samples.iter().filter_map(|sample| sample.waits.as_ref());
    let mut medians = all().next()?.clone();
    for (index, point) in medians.quantiles.iter_mut().enumerate() {
        point.seconds = median(all().map(|waits| waits.quantiles[index].seconds))?;
    }
    Some(medians)
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let values: Vec<f64> = values.collect();
    (!values.is_empty()).then(|| quantile(values, 0.5))
}

fn spread(values: &[f64]) -> Option<f64> {
    let [low, middle, high] = [0.25, 0.5, 0.75].map(|at| quantile(values.to_vec(), at));
    divide(high - low, middle.abs())
}

/// Interpolates between neighbours, because there are few rounds.
pub(super) fn quantile(mut values: Vec<f64>, fraction: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let position = fraction * (values.len() - 1) as f64;
    let (below, above) = (values[position as usize], values[position.ceil() as usize]);
    below + (above - below) * position.fract()
}
