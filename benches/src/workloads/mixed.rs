//! Closures and futures on one pool at the same time.

use std::thread;

use anyhow::Result;

use super::workload::{RunOn, Workload};

/// Two workloads at once, each driven by a thread of its own.
#[derive(Debug)]
pub struct Mixed<A, B>(pub A, pub B);

impl<A: Workload, B: Workload> Workload for Mixed<A, B> {
    type Data = (A::Data, B::Data);

    fn name(&self) -> &'static str {
        "mixed"
    }

    fn about(&self) -> String {
        format!("{}; meanwhile {}", self.0.about(), self.1.about())
    }

    fn prepare(&self) -> Self::Data {
        (self.0.prepare(), self.1.prepare())
    }

    fn check(&self, (first, second): Self::Data) -> Result<u64> {
        Ok(self.0.check(first)? + self.1.check(second)?)
    }
}

impl<R: Sync, A: RunOn<R>, B: RunOn<R>> RunOn<R> for Mixed<A, B> {
    fn run(&self, runtime: &R, (first, second): &mut Self::Data) {
        thread::scope(|scope| {
            scope.spawn(|| self.1.run(runtime, second));
            self.0.run(runtime, first);
        });
    }
}
