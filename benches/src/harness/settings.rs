//! The sizes and thread counts that the user asked for.

use std::str::FromStr;

use super::machine::cores;

/// What a suite needs to list its cases.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// `None` leaves the choice to the suite.
    pub threads: Option<Vec<usize>>,
    /// The size of the work.
    pub scale: Scale,
}

impl Settings {
    /// The thread counts asked for, or else one thread and all cores.
    pub fn threads(&self) -> Vec<usize> {
        self.threads_or(&[1, cores()])
    }

    /// The thread counts asked for, or else `default`; ascending and without repeats.
    pub fn threads_or(&self, default: &[usize]) -> Vec<usize> {
        let mut threads = self.threads.as_deref().unwrap_or(default).to_vec();
        threads.sort_unstable();
        threads.dedup();
        threads
    }
}

/// A factor on the amount of work. At 1, most runs take tens of milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Scale(f64);

impl Scale {
    /// The smallest scale: enough to check answers, too little to time.
    pub const TINY: Self = Self(0.001);
    /// The largest scale. Its inputs take several gigabytes.
    pub const HUGE: Self = Self(100.0);

    /// The factor itself.
    pub fn factor(self) -> f64 {
        self.0
    }

    /// This scale, made smaller or larger for one suite.
    pub fn times(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }

    /// Scales a size that the work is proportional to. At least 1.
    pub fn count(self, usual: usize) -> usize {
        ((usual as f64 * self.0).round() as usize).max(1)
    }

    /// Scales a depth whose every step multiplies the work by `growth`. At least 1.
    pub fn depth(self, usual: u32, growth: f64) -> u32 {
        ((f64::from(usual) + self.0.log(growth)).round() as u32).max(1)
    }
}

impl Default for Scale {
    fn default() -> Self {
        Self(1.0)
    }
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (least, most) = (Self::TINY.0, Self::HUGE.0);
        match text.parse() {
            Ok(factor) if (least..=most).contains(&factor) => Ok(Self(factor)),
            _ => Err(format!("expected a number from {least} to {most}")),
        }
    }
}
