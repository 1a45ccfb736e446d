//! Time that a hypervisor gave to other guests, which spoils timings with no other sign.

use std::fs;

/// A reading of the whole machine's processor time, in ticks. Linux only.
#[derive(Clone, Copy, Debug)]
pub struct StealClock {
    total: u64,
    stolen: u64,
}

impl StealClock {
    /// Over fewer ticks than these, the share is mostly rounding.
    const FEWEST_TICKS: u64 = 100;

    /// `None` where the system does not say.
    pub fn now() -> Option<Self> {
        Self::parse(&fs::read_to_string("/proc/stat").ok()?)
    }

    /// The share of all processor time, from 0 to 1, that was stolen since this reading.
    pub fn share_since(self) -> Option<f64> {
        self.share_until(Self::now()?)
    }

    fn parse(stat: &str) -> Option<Self> {
        // Steal is the eighth figure. The later ones repeat parts of the earlier.
        let words = stat.lines().next()?.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
        Some(Self {
            total: ticks.iter().sum(),
            stolen: *ticks.get(7)?,
        })
    }

    fn share_until(self, end: Self) -> Option<f64> {
        let total = end.total.checked_sub(self.total)?;
        let stolen = end.stolen.checked_sub(self.stolen)?;
        (total >= Self::FEWEST_TICKS).then(|| stolen as f64 / total as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_is_of_the_time_between_two_readings() {
        let start = StealClock::parse("cpu  100 0 10 500 0 0 0 40 7 0\ncpu0 1").unwrap();
        let end = StealClock::parse("cpu  200 0 30 530 0 0 0 90 99 0\ncpu0 1").unwrap();
        assert_eq!(start.share_until(end), Some(0.25));
        assert_eq!(start.share_until(start), None);
        assert!(StealClock::parse("cpu 1 2 3 4").is_none());
    }
}
