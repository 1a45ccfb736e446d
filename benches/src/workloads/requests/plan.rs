//! The sizes and arrival times of a round's requests.

use std::time::Duration;

use fastrand::Rng;

/// A request with more leaves than this is large.
const MOST_SMALL_LEAVES: u64 = 16;

/// The distribution of the requests' sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mix {
    /// 98% have 4 leaves, and 2% have 400.
    Bimodal,
    /// A Pareto distribution of shape 1.1, from 2 to 1,000 leaves. A tenth are large.
    Pareto,
}

/// What a server may be told about a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// Up to 16 leaves.
    Small,
    /// More than that.
    Large,
}

/// One request of a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    /// Counted from the start of the round.
    pub(super) arrival: Duration,
    pub(super) leaves: u64,
}

impl Size {
    pub(super) fn of(leaves: u64) -> Self {
        match leaves {
            ..=MOST_SMALL_LEAVES => Self::Small,
            _ => Self::Large,
        }
    }
}

impl Mix {
    /// Its part of a case's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bimodal => "bimodal",
            Self::Pareto => "pareto",
        }
    }

    /// The sizes, in a few words.
    pub fn about(self) -> &'static str {
        match self {
            Self::Bimodal => "4 (98%) or 400",
            Self::Pareto => "2 to 1000",
        }
    }

    /// The small requests' share of all leaves.
    pub fn small_share(self) -> f64 {
        let sizes = || self.sizes(1000);
        let small = sizes().filter(|&leaves| Size::of(leaves) == Size::Small);
        small.sum::<u64>() as f64 / sizes().sum::<u64>() as f64
    }

    /// Evenly spaced quantiles. Random draws would give each round another load, since a few
    /// requests are most of the work.
    fn sizes(self, count: usize) -> impl Iterator<Item = u64> {
        (0..count).map(move |index| self.quantile((index as f64 + 0.5) / count as f64))
    }

    fn quantile(self, fraction: f64) -> u64 {
        match self {
            Self::Bimodal if fraction < 0.98 => 4,
            Self::Bimodal => 400,
            Self::Pareto => ((2.0 * (1.0 - fraction).powf(-1.0 / 1.1)) as u64).min(1000),
        }
    }
}

/// `count` requests in order of arrival, which bring on average a leaf every `leaf_interval`.
pub(super) fn plan(mix: Mix, count: usize, leaf_interval: Duration, seed: u64) -> Vec<Request> {
    let mut rng = Rng::with_seed(seed);
    let mut sizes: Vec<u64> = mix.sizes(count).collect();
    rng.shuffle(&mut sizes);
    let length = leaf_interval.mul_f64(sizes.iter().sum::<u64>() as f64);
    // Given their number, the arrivals of a Poisson process are independent and uniform.
    let mut arrivals: Vec<Duration> = (0..count).map(|_| length.mul_f64(rng.f64())).collect();
    arrivals.sort_unstable();
    (arrivals.into_iter().zip(sizes))
        .map(|(arrival, leaves)| Request { arrival, leaves })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_micros(100);

    #[test]
    fn the_seed_decides_the_plan() {
        let of_seed = |seed| plan(Mix::Pareto, 100, INTERVAL, seed);
        assert_eq!(of_seed(1), of_seed(1));
        assert_ne!(of_seed(1), of_seed(2));
    }

    #[test]
    fn every_round_has_the_stated_mix_and_load() {
        for (mix, large, largest) in [(Mix::Bimodal, 20, 400), (Mix::Pareto, 95, 1000)] {
            for seed in 0..10 {
                let requests = plan(mix, 1000, INTERVAL, seed);
                let sizes = || requests.iter().map(|request| request.leaves);
                let is_large = |&leaves: &u64| Size::of(leaves) == Size::Large;
                assert_eq!(sizes().filter(is_large).count(), large);
                assert_eq!(sizes().max(), Some(largest));
                assert!(requests.is_sorted_by_key(|request| request.arrival));
                let length = INTERVAL.mul_f64(sizes().sum::<u64>() as f64);
                let last = requests[999].arrival.div_duration_f64(length);
                assert!((0.99..=1.0).contains(&last), "{last}");
            }
        }
    }
}
