//! The join of rayon's own loops.

use super::{FnContext, join_context};
use crate::job::Place;
use crate::worker::loops::{Half, Site, Split, Which};

/// As [`join_context`], for the halves of a loop. Under a time slice, priorities or a token that stops forks, a
/// half that would take long is told that it has migrated. Rayon then splits that half further.
#[inline(always)]
pub fn join_halves<A, B, RA: Send, RB: Send>(first: A, second: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
{
    let site = Site((join_timed::<A, B, RA, RB> as *const ()).addr());
    match site.is_timed() {
        true => join_timed(site, first, second),
        false => join_context(first, second),
    }
}

#[cold]
#[inline(never)]
fn join_timed<A, B, RA: Send, RB: Send>(site: Site, first: A, second: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
{
    let split = Split::begin(site);
    let enter = |which, context: FnContext| {
        let half = split
            .as_ref()
            .map(|split| split.enter(which, context.migrated()));
        (half.as_ref().map_or(context, context_of), half)
    };
    join_context(
        |context| {
            let (context, _half) = enter(Which::First, context);
            first(context)
        },
        |context| {
            let (context, _half) = enter(Which::Second, context);
            second(context)
        },
    )
}

fn context_of(half: &Half<'_>) -> FnContext {
    FnContext::at(match half.says_migrated {
        true => Place::OtherThread,
        false => Place::SameThread,
    })
}
