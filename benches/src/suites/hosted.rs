//! A contender that keeps one runtime for all its rounds.

use std::io;

use anyhow::Result;

use crate::harness::{Contender, Sample, Sampler};
use crate::runtime::Runtime;

/// Starts the runtime when the contender starts, and passes it to `sample` in every round.
pub(super) fn hosted<R: Runtime>(
    name: &str,
    start: impl FnOnce() -> Result<R> + 'static,
    sample: impl FnMut(&R) -> Result<Sample> + 'static,
) -> Contender {
    Contender::new(name, move || {
        Ok(Hosted {
            runtime: start()?,
            sample,
        })
    })
}

struct Hosted<R, F> {
    runtime: R,
    sample: F,
}

impl<R: Runtime, F: FnMut(&R) -> Result<Sample>> Sampler for Hosted<R, F> {
    fn sample(&mut self) -> Result<Sample> {
        (self.sample)(&self.runtime)
    }

    fn trace(&self) -> Option<io::Result<Vec<u8>>> {
        self.runtime.trace()
    }
}
