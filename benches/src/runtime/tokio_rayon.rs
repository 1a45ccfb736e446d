//! The usual way to have both futures and fork-join.

use std::sync::Arc;

use anyhow::Result;

use super::rayon_like::Rayon;
use super::tokio::Tokio;
use super::traits::{Runtime, TokioIo};

/// A tokio runtime beside a rayon pool. Each has the full thread count, as by their defaults.
#[derive(Debug)]
pub struct TokioRayon {
    /// Runs the futures.
    pub tokio: Tokio,
    /// Runs the closures.
    pub rayon: Arc<Rayon>,
}

impl TokioRayon {
    /// Starts them, with tokio's drivers for sockets and timers.
    pub fn with_drivers(threads: usize) -> Result<Self> {
        Ok(Self {
            tokio: Tokio::with_drivers(threads)?,
            rayon: Arc::new(Rayon::start(threads)?),
        })
    }
}

impl Runtime for TokioRayon {
    const NAME: &'static str = "tokio+rayon";

    fn start(threads: usize) -> Result<Self> {
        Ok(Self {
            tokio: Tokio::start(threads)?,
            rayon: Arc::new(Rayon::start(threads)?),
        })
    }
}
