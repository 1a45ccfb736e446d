//! What there is to measure. Listing cases is cheap: nothing is set up until a contender starts.

use std::{fmt, io};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::sample::{Sample, Unit};
use super::settings::Settings;

/// A group of cases, and a subcommand of `tsbench`.
#[derive(Clone, Copy, Debug)]
pub struct Suite {
    /// The name of the subcommand.
    pub name: &'static str,
    /// One line for `--help` and the report.
    pub about: &'static str,
    /// Whether `tsbench` runs it when no suite is named.
    pub by_default: bool,
    /// Lists the cases.
    pub cases: fn(&Settings) -> Vec<Case>,
}

/// One piece of work at one thread count, and those who compete at it.
#[derive(Debug)]
pub struct Case {
    /// What filters match. The cases of a sweep share it.
    pub name: String,
    /// The work and its size, in a few words.
    pub about: String,
    /// The threads that each contender gets.
    pub threads: usize,
    /// What the time of a sample is, such as "wall time" or "CPU time".
    pub measure: &'static str,
    /// The setting that differs between the cases of a sweep.
    pub parameter: Option<Parameter>,
    /// The metrics that are this case's result in place of its time, if any.
    pub counts: &'static [&'static str],
    /// The metrics that are also given as ratios, if any.
    pub comparison: Option<Comparison>,
    /// Ours comes first: every ratio is its time over another's.
    pub contenders: Vec<Contender>,
}

impl Case {
    /// A case that measures wall time, with no contender yet.
    pub fn new(name: impl Into<String>, about: impl Into<String>, threads: usize) -> Self {
        Self {
            name: name.into(),
            about: about.into(),
            threads,
            measure: "wall time",
            parameter: None,
            counts: &[],
            comparison: None,
            contenders: Vec::new(),
        }
    }

    /// Adds a contender.
    pub fn contender(mut self, contender: Contender) -> Self {
        self.contenders.push(contender);
        self
    }

    /// Adds several contenders.
    pub fn contenders(mut self, contenders: impl IntoIterator<Item = Contender>) -> Self {
        self.contenders.extend(contenders);
        self
    }

    /// Says what the time of a sample is.
    pub fn measuring(mut self, measure: &'static str) -> Self {
        self.measure = measure;
        self
    }

    /// Says that the times mean nothing: the report charts these metrics instead.
    pub fn counting(mut self, metrics: &'static [&'static str]) -> Self {
        self.counts = metrics;
        self
    }

    /// Also gives each of these metrics, which are times, over that of the contender `reference`.
    pub fn comparing(mut self, metrics: &[&str], reference: &str) -> Self {
        self.comparison = Some(Comparison {
            metrics: metrics.iter().map(|&name| name.into()).collect(),
            reference: reference.into(),
        });
        self
    }

    /// Makes this a point of a sweep, which the report draws as a line for each contender.
    pub fn parameter(mut self, name: impl Into<String>, unit: Unit, value: f64) -> Self {
        let name = name.into();
        self.parameter = Some(Parameter { name, unit, value });
        self
    }
}

/// Metrics that every contender is compared on with the same one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// The names of the metrics.
    pub metrics: Vec<String>,
    /// The contender whose figures are the divisors.
    pub reference: String,
}

impl Comparison {
    /// The name of the metric that holds the ratio for `metric`.
    pub fn ratio_name(&self, metric: &str) -> String {
        format!("{metric} / {}", self.reference)
    }
}

/// The value of a swept setting.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    /// Such as "delay".
    pub name: String,
    /// The unit of the value.
    pub unit: Unit,
    /// The value in this case.
    pub value: f64,
}

/// A contender that has been set up.
pub trait Sampler {
    /// Does the work once, checks the answer, and says how long it took.
    fn sample(&mut self) -> Result<Sample>;

    /// The Chrome trace JSON of the runs so far, if this contender records one.
    fn trace(&self) -> Option<io::Result<Vec<u8>>> {
        None
    }
}

impl<F: FnMut() -> Result<Sample>> Sampler for F {
    fn sample(&mut self) -> Result<Sample> {
        self()
    }
}

/// One way to do the work of a case.
pub struct Contender {
    /// What `--contenders` matches.
    pub name: String,
    start: Box<dyn FnOnce() -> Result<Box<dyn Sampler>>>,
}

impl Contender {
    /// `start` sets up what all rounds share, such as a pool, and returns the sampler,
    /// which may be a closure.
    pub fn new<S>(name: impl Into<String>, start: impl FnOnce() -> Result<S> + 'static) -> Self
    where
        S: Sampler + 'static,
    {
        Self {
            name: name.into(),
            start: Box::new(|| Ok(Box::new(start()?))),
        }
    }

    /// Sets the contender up. Dropping the sampler tears it down.
    pub fn start(self) -> Result<Box<dyn Sampler>> {
        (self.start)()
    }
}

impl fmt::Debug for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Contender")
            .field(&self.name)
            .finish()
    }
}
