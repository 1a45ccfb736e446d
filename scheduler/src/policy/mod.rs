//! What runs next. This layer only decides: it takes plain values, and knows no thread, lock or queue.
//!
//! A queue is **due** once its oldest job has waited for its slack. A thread serves the queue that has been due for
//! longest, counting from the start of the queue's last due turn at the earliest. If none is due, the thread takes
//! the most urgent class, and in that its own newest job, or else the oldest job of another thread.
//!
//! | question | in |
//! | --- | --- |
//! | how urgent is a job | [`urgency`] |
//! | which class goes next, and which queue within it | [`rule`] |
//! | which victim does a thief choose | [`steal`] |
//! | what does a waiter refuse at first | [`hold_back`] |
//! | does a running job give way | [`give_way`] |
//! | does a loop of rayon's split further | [`split`] |
//! | how long is each slack, and every other time | [`times`] |
//! | what time is it, if the machine's clock is broken | [`clock`] |

mod clock;
mod give_way;
mod hold_back;
mod rule;
#[cfg(all(test, not(ts_loom)))]
mod simulation;
mod split;
mod steal;
pub(crate) mod times;
mod urgency;

pub(crate) use clock::Clock;
pub(crate) use give_way::{Bets, Interruptible, MAX_BURIED};
pub(crate) use hold_back::{Hold, Waiter};
pub use rule::Policy;
pub(crate) use rule::{Claim, Contest, Holder, Kind, Queue, Turn, choose_class};
pub(crate) use split::{Doubt, Measure, Part};
pub(crate) use steal::{Preference, Steals};
pub use urgency::Priority;
pub(crate) use urgency::{Length, Urgency};
