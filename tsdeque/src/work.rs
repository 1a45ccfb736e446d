//! The one-owner form of the timestamped deque, for work stealing.
//!
//! An [`Owner`] pushes and pops on the right. Any number of [`Thief`] handles take from the left,
//! and [`steal_oldest`] chooses among several deques by the age of their left ends.
//!
//! ```
//! use tsdeque::work::{Owner, steal_oldest};
//!
//! let (early, late) = (Owner::new(), Owner::new());
//! early.push(Box::new("first"));
//! early.push(Box::new("second"));
//! early.refresh(); // Closes the intervals of both.
//! std::thread::sleep(std::time::Duration::from_millis(1));
//! late.refresh();
//! late.push(Box::new("third"));
//!
//! let victims = [late.thief(), early.thief()];
//! assert_eq!(steal_oldest(&victims, 0), Some(Box::new("first")));
//! assert_eq!(early.pop(), Some(Box::new("second")));
//! ```
//!
//! # Indices
//!
//! Items lie in a ring between the indices `left` and `right`, as in Chase and Lev's deque. Only
//! the owner writes `right`. `left` only grows, by compare-and-swap, and whoever moves it past an
//! item has *claimed* that item. The owner takes its last item by a claim too.
//!
//! An owner and a thief that each missed the other's move could take the same item. So the owner
//! lowers `right`, fences and reads `left`, while a thief reads `left`, fences and reads `right`.
//! If the owner sees another item below the one that it pops, it needs no claim: a thief that gets
//! as far as the popped item fences later than the owner, and so sees the lowered `right`. An owner
//! that nobody steals from can drop its fences: see [`Owner::with_bias`].
//!
//! # Stamps
//!
//! A push reads no clock. It copies the owner's last reading as the start of the item's interval,
//! and the next reading becomes the end. The interval is open until then, and it always contains
//! the time of the push. Stamps only steer thieves: a wrong clock loses no item.

#[doc(hidden)]
pub mod barrier;
mod bias;
mod item;
mod owner;
mod ring;
mod shared;
mod sync;
mod thief;

#[cfg(all(test, ts_loom))]
mod models;
#[cfg(all(test, not(ts_loom)))]
mod tests;

pub use item::Item;
pub use owner::{Mark, Owner, Pushed};
pub use thief::{Steal, Thief, oldest, steal_oldest};
