//! Pairs a workload with the runtimes that compete at it.

use std::fmt;
use std::sync::Arc;

use super::hosted::hosted;
use crate::harness::{Case, Contender, Settings};
use crate::runtime::{AsyncExecutor, Chili, Rayon, Runtime, Sequential, StaticExecutor, Tokio, Ts};
use crate::workloads::{RunOn, Workload, sample};

/// A workload and its contenders, ours first.
pub struct Lineup<W> {
    workload: Arc<W>,
    contenders: Vec<fn(Arc<W>, usize) -> Contender>,
}

impl<W: Workload> Lineup<W> {
    /// A workload with no contender yet.
    pub fn new(workload: W) -> Self {
        Self {
            workload: Arc::new(workload),
            contenders: Vec::new(),
        }
    }

    /// A workload of joins, on every runtime that has them.
    pub fn of_joins(workload: W) -> Self
    where
        W: RunOn<Ts> + RunOn<Rayon> + RunOn<Chili> + RunOn<Sequential>,
    {
        Self::new(workload)
            .on::<Ts>()
            .on::<Rayon>()
            .on::<Chili>()
            .on::<Sequential>()
    }

    /// A workload of scopes, on every runtime that has them.
    pub fn of_scopes(workload: W) -> Self
    where
        W: RunOn<Ts> + RunOn<Rayon> + RunOn<Sequential>,
    {
        Self::new(workload)
            .on::<Ts>()
            .on::<Rayon>()
            .on::<Sequential>()
    }

    /// A workload of futures, on every executor.
    pub fn of_futures(workload: W) -> Self
    where
        W: RunOn<Ts> + RunOn<Tokio> + RunOn<AsyncExecutor> + RunOn<StaticExecutor>,
    {
        Self::new(workload)
            .on::<Ts>()
            .on::<Tokio>()
            .on::<AsyncExecutor>()
            .on::<StaticExecutor>()
    }

    /// Adds the runtime `R` as a contender.
    pub fn on<R: Runtime>(mut self) -> Self
    where
        W: RunOn<R>,
    {
        self.contenders.push(|workload, threads| {
            let start = move || R::start(threads);
            hosted(R::NAME, start, move |runtime| sample(&*workload, runtime))
        });
        self
    }

    /// A case for each thread count.
    pub fn cases(self, settings: &Settings) -> Vec<Case> {
        let workload = &self.workload;
        let case = |threads| {
            Case::new(workload.name(), workload.about(), threads)
                .measuring(W::CLOCK.label())
                .contenders(
                    self.contenders
                        .iter()
                        .map(|make| make(Arc::clone(workload), threads)),
                )
        };
        settings.threads().into_iter().map(case).collect()
    }
}

impl<W: Workload> fmt::Debug for Lineup<W> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Lineup")
            .field(&self.workload.name())
            .finish()
    }
}
