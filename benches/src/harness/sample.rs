//! What one run of one contender yields.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The outcome of one run.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The figure that contenders are compared by. Less is better.
    pub time: Duration,
    /// How many joins, messages or the like took that time.
    pub operations: Option<u64>,
    /// Further figures. Each becomes a column, with its median over the rounds.
    pub metrics: Vec<Metric>,
    /// The names of the metrics whose column has the greatest value instead.
    pub maxima: Vec<String>,
    /// How long jobs or requests waited.
    pub waits: Option<Distribution>,
}

impl Sample {
    /// A sample that is only a time.
    pub fn new(time: Duration) -> Self {
        Self {
            time,
            operations: None,
            metrics: Vec::new(),
            maxima: Vec::new(),
            waits: None,
        }
    }

    /// Says how many operations the time covers, which gives the throughput.
    pub fn operations(mut self, count: u64) -> Self {
        self.operations = Some(count);
        self
    }

    /// Adds a named figure. One that is not finite, such as 0 over 0, is left out.
    pub fn metric(mut self, name: impl Into<String>, unit: Unit, value: f64) -> Self {
        if value.is_finite() {
            self.metrics.push(Metric::new(name, unit, value));
        }
        self
    }

    /// Adds a worst case, which a median over the rounds would hide.
    pub fn maximum(mut self, name: &str, unit: Unit, value: f64) -> Self {
        self.maxima.push(name.into());
        self.metric(name, unit, value)
    }

    /// Adds a distribution of waits, and its median, p99 and maximum as metrics.
    pub fn waits(mut self, waits: Distribution) -> Self {
        for (name, fraction) in [
            ("median wait", 0.5),
            ("p99 wait", 0.99),
            ("longest wait", 1.0),
        ] {
            self = self.metric(name, Unit::Seconds, waits.at(fraction).as_secs_f64());
        }
        self.waits = Some(waits);
        self
    }
}

/// A named figure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Metric {
    /// The heading of its column.
    pub name: String,
    /// The unit of the value.
    pub unit: Unit,
    /// The figure.
    pub value: f64,
    /// For a median over the rounds: the distance between the quartiles, over that median.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spread: Option<f64>,
}

impl Metric {
    pub(super) fn new(name: impl Into<String>, unit: Unit, value: f64) -> Self {
        Self {
            name: name.into(),
            unit,
            value,
            spread: None,
        }
    }
}

/// What a figure counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// A plain number, whole or not.
    Count,
    /// A time.
    Seconds,
    /// An amount of memory.
    Bytes,
    /// A rate.
    PerSecond,
}

/// Many durations, reduced to the same few quantiles each time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Distribution {
    /// Ascending.
    pub quantiles: Vec<Quantile>,
}

/// A point of a [`Distribution`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quantile {
    /// This share of the durations, from 0 to 1,
    pub fraction: f64,
    /// is at most this long.
    pub seconds: f64,
}

impl Distribution {
    const FRACTIONS: [f64; 7] = [0.1, 0.5, 0.75, 0.9, 0.99, 0.999, 1.0];

    /// Quantiles by nearest rank, so each is a duration that occurred. `None` if there are none.
    pub fn of(mut durations: Vec<Duration>) -> Option<Self> {
        durations.sort_unstable();
        let quantile = |&fraction: &f64| {
            let rank = (fraction * durations.len() as f64).ceil() as usize;
            let seconds = durations.get(rank.checked_sub(1)?)?.as_secs_f64();
            Some(Quantile { fraction, seconds })
        };
        let quantiles = Self::FRACTIONS
            .iter()
            .map(quantile)
            .collect::<Option<_>>()?;
        Some(Self { quantiles })
    }

    /// The first quantile that covers `fraction` of the durations.
    pub fn at(&self, fraction: f64) -> Duration {
        let covering = self.quantiles.iter().find(|q| q.fraction >= fraction);
        covering.map_or(Duration::MAX, |q| Duration::from_secs_f64(q.seconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_go_by_nearest_rank() {
        let waits = Distribution::of((1..=200).rev().map(Duration::from_secs).collect()).unwrap();
        let seconds = [0.5, 0.99, 1.0].map(|fraction| waits.at(fraction).as_secs());
        assert_eq!(seconds, [100, 198, 200]);
        assert_eq!(Distribution::of(Vec::new()), None);
    }
}
