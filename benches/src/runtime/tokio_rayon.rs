//! The usual way to have both futures and fork-join.

use anyhow::Result;

use super::rayon_like::Rayon;
use super::tokio::Tokio;
use super::traits::Runtime;

/// A tokio runtime beside a rayon pool. Each has the full thread count, as by their defaults.
#[derive(Debug)]
pub struct TokioRayon {
    /// Runs the futures.
    pub tokio: Tokio,
    /// Runs the closures.
    pub rayon: Rayon,
}

impl Runtime for TokioRayon {
    const NAME: &'static str = "tokio+rayon";

    fn start(threads: usize) -> Result<Self> {
        Ok(Self {
            tokio: Tokio::start(threads)?,
            rayon: Rayon::start(threads)?,
        })
    }
}
