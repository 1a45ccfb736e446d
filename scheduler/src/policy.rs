//! The scheduling policies.

/// Which job a worker takes next. Under each, a join runs its first closure and then its second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// A worker takes its newest job, until one has waited too long, and then the oldest. A thief
    /// takes from the victim whose oldest job is oldest.
    #[default]
    Timestamp,
    /// Classic work stealing: a worker takes its newest job, a thief picks a random victim, and
    /// nothing is stamped.
    Lifo,
    /// A worker takes its oldest spawned job or future, a thief picks a random victim, and nothing
    /// is stamped.
    Fifo,
}
