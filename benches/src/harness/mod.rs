//! One model for every suite.
//!
//! A [`Suite`] lists [`Case`]s. A case has [`Contender`]s that do the same work, and each run of
//! one gives a [`Sample`]. [`measure`] runs them in alternation and returns a [`CaseResult`].
//!
//! ```
//! use std::time::Instant;
//! use tsbench::harness::{Case, Contender, Method, Rounds, Sample, Unit, measure};
//!
//! let contender = |name, capacity| {
//!     Contender::new(name, move || {
//!         // Set-up that all rounds share goes here.
//!         Ok(move || {
//!             let start = Instant::now();
//!             let mut numbers = Vec::with_capacity(capacity);
//!             (0..1000).for_each(|number| numbers.push(number));
//!             let sample = Sample::new(start.elapsed()).operations(1000);
//!             Ok(sample.metric("capacity", Unit::Count, numbers.capacity() as f64))
//!         })
//!     })
//! };
//! let case = Case::new("push", "1,000 pushes", 1)
//!     .contender(contender("reserved", 1000))
//!     .contender(contender("growing", 0));
//! let method = Method { rounds: Rounds::Exactly(3), memory: false };
//! let result = measure(case, method)?;
//! assert!(result.contenders[1].ratio.is_some());
//! # anyhow::Ok(())
//! ```

mod case;
mod machine;
mod memory;
mod results;
mod runner;
mod sample;
mod settings;
mod steal;
mod summary;
mod verdict;

pub use case::{Case, Comparison, Contender, Parameter, Sampler, Suite};
pub use machine::{Machine, cores};
pub use memory::{HeapMeter, peak_resident_bytes};
pub use results::{CaseResult, ContenderResult, Results, SuiteResult};
pub use runner::{Method, Rounds, measure};
pub use sample::{Distribution, Metric, Quantile, Sample, Unit};
pub use settings::{Scale, Settings};
pub use steal::StealClock;
pub use summary::{CaseSummary, ContenderSummary, Estimate, MetricSummary, SuiteSummary, Summary};
pub use verdict::{Contest, Outcome, Verdict};
