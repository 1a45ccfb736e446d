//! Gives join handles that can fail the same output as those that cannot.

use std::fmt::Debug;
use std::pin::Pin;
use std::task::{Context, Poll};

/// A join handle that panics if its task did.
#[derive(Debug)]
pub struct Unwrapped<H>(pub(super) H);

impl<T, E: Debug, H: Future<Output = Result<T, E>> + Unpin> Future for Unwrapped<H> {
    type Output = T;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let outcome = Pin::new(&mut self.0).poll(cx);
        outcome.map(|result| result.expect("a task of the workload failed"))
    }
}
