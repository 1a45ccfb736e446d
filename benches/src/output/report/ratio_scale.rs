//! The axis of a chart of ratios.

use std::ops::Range;

/// Powers of two on both sides of 1, which is in the middle. A position is an exponent.
pub(super) struct RatioScale {
    /// The exponents between two ticks.
    step: i32,
}

impl RatioScale {
    const TICKS_PER_SIDE: i32 = 3;

    /// The narrowest scale on which no bar is cut off.
    pub(super) fn holding(ratios: impl Iterator<Item = f64>) -> Self {
        let lengths = ratios.map(|ratio| ratio.log2().abs());
        let longest = lengths.filter(|l| l.is_finite()).fold(1.0, f64::max);
        let step = (longest / f64::from(Self::TICKS_PER_SIDE)).ceil() as i32;
        Self { step }
    }

    /// Leaves room for a label beyond the longest bar.
    pub(super) fn range(&self) -> Range<f64> {
        let end = f64::from(self.step * (Self::TICKS_PER_SIDE + 1));
        -end..end
    }

    pub(super) fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        (-Self::TICKS_PER_SIDE..=Self::TICKS_PER_SIDE).map(|index| {
            let position = f64::from(index * self.step);
            let factor = position.abs().exp2();
            let label = match index {
                ..0 => format!("1/{factor}"),
                _ => factor.to_string(),
            };
            (position, label)
        })
    }
}
