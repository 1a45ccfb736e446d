//! The part of the examples that other programs can load. The programs are in `src/bin`.

pub mod http;
pub mod metrics;
pub mod server;
pub mod service;

/// Runs the code in the manual as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/guide.md")]
    struct Guide;
    #[doc = include_str!("../../docs/guarantees.md")]
    struct Guarantees;
    #[doc = include_str!("../../docs/production.md")]
    struct Production;
    #[doc = include_str!("../../docs/platforms.md")]
    struct Platforms;
    #[doc = include_str!("../../docs/loops.md")]
    struct Loops;
    #[doc = include_str!("../../docs/collections.md")]
    struct Collections;
}
pub mod watchdog;
