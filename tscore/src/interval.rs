//! Interval timestamps and their partial order.

use std::cmp::Ordering;

/// A closed range of clock readings within which an event took place.
///
/// One interval is older than another only if it ends before the other starts. Intervals that
/// overlap are tied, and a structure may treat their events in either order.
///
/// ```
/// use tscore::Interval;
///
/// let (early, long, late) = (Interval::new(1, 3), Interval::new(2, 8), Interval::at(7));
/// assert!(early < late);
/// assert!(long.overlaps(early) && long.overlaps(late));
/// assert_eq!(long.partial_cmp(&late), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interval {
    start: u64,
    end: u64,
}

impl Interval {
    /// The readings from `start` to `end`, both included.
    ///
    /// An `end` before `start`, as from a clock that ran backward, counts as `start`. That keeps
    /// [`precedes`](Self::precedes) a strict order.
    #[inline]
    pub const fn new(start: u64, end: u64) -> Self {
        let end = if end < start { start } else { end };
        Self { start, end }
    }

    /// A single reading.
    #[inline]
    pub const fn at(reading: u64) -> Self {
        Self::new(reading, reading)
    }

    /// An interval whose end has not been read yet. It precedes nothing.
    #[inline]
    pub const fn open(start: u64) -> Self {
        Self::new(start, u64::MAX)
    }

    /// The first reading.
    #[inline]
    pub const fn start(self) -> u64 {
        self.start
    }

    /// The last reading, or `u64::MAX` while the interval is open.
    #[inline]
    pub const fn end(self) -> u64 {
        self.end
    }

    /// Whether the end has not been read yet.
    #[inline]
    pub const fn is_open(self) -> bool {
        self.end == u64::MAX
    }

    /// Whether `reading` lies in the interval.
    #[inline]
    pub const fn contains(self, reading: u64) -> bool {
        self.start <= reading && reading <= self.end
    }

    /// Whether this interval is strictly older than `other`.
    #[inline]
    pub const fn precedes(self, other: Self) -> bool {
        self.end < other.start
    }

    /// Whether neither interval is older than the other.
    #[inline]
    pub const fn overlaps(self, other: Self) -> bool {
        !self.precedes(other) && !other.precedes(self)
    }
}

impl PartialOrd for Interval {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        if self.precedes(*other) {
            Some(Ordering::Less)
        } else if other.precedes(*self) {
            Some(Ordering::Greater)
        } else {
            (self == other).then_some(Ordering::Equal)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Few readings, so that ties and backward pairs are common.
    fn interval() -> impl Strategy<Value = Interval> {
        (0..8u64, 0..8u64).prop_map(|(start, end)| Interval::new(start, end))
    }

    proptest! {
        #[test]
        fn precedes_is_a_strict_order(a in interval(), b in interval(), c in interval()) {
            prop_assert!(!a.precedes(a));
            prop_assert!(!(a.precedes(b) && b.precedes(a)));
            prop_assert!(!(a.precedes(b) && b.precedes(c)) || a.precedes(c));
        }

        #[test]
        fn intervals_overlap_when_they_share_a_reading(a in interval(), b in interval()) {
            prop_assert_eq!(a.overlaps(b), (0..8).any(|t| a.contains(t) && b.contains(t)));
        }
    }

    #[test]
    fn an_open_interval_is_older_than_nothing() {
        assert!(!Interval::open(0).precedes(Interval::at(u64::MAX)));
        assert!(Interval::at(4).precedes(Interval::open(5)));
    }
}
