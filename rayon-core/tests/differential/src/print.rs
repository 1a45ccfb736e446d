//! Shows a program as an outline: a step on each line, with its closure indented below it.

use crate::program::{Block, Helper, Op, Order, Program, ScopeBody, Target, Wait, Yield};
use std::fmt::{self, Display, Formatter};

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (id, pool) in self.pools.iter().enumerate() {
            let order = if pool.breadth_first {
                ", breadth_first"
            } else {
                ""
            };
            writeln!(f, "pool{id}: num_threads({}){order}", pool.workers)?;
        }
        if let Some(micros) = self.time_slice_micros {
            writeln!(f, "time slice: {micros} µs")?;
        }
        outline(f, &self.main, 0)
    }
}

fn outline(f: &mut Formatter<'_>, block: &Block, indent: usize) -> fmt::Result {
    for step in block.iter() {
        writeln!(f, "{:>3}  {:indent$}{}", step.id, "", step.op)?;
        for (index, block) in step.op.clone().blocks_mut().iter().enumerate() {
            if index > 0 {
                writeln!(f, "     {:indent$}and", "")?;
            }
            outline(f, block, indent + 2)?;
        }
    }
    Ok(())
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let on = |target: &Target| target.map_or(String::new(), |id| format!("pool{id}."));
        match self {
            Self::Leaf => write!(f, "leaf"),
            Self::Panic => write!(f, "panic"),
            Self::CatchUnwind(_) => write!(f, "catch_unwind"),
            Self::Within(setting, _) => write!(f, "within {setting:?}"),
            Self::Repeat(times, _) => write!(f, "{times} times"),
            Self::Threads(_) => write!(f, "start and join plain threads"),
            Self::Install(id, _) => write!(f, "pool{id}.install"),
            Self::Join(pool, _) => write!(f, "{}join", on(pool)),
            Self::Scope(pool, order, body, _) => {
                let place = if *body == ScopeBody::InPlace {
                    "in_place_"
                } else {
                    ""
                };
                write!(f, "{}{place}scope{}", on(pool), suffix(*order))
            }
            Self::ScopeSpawn(_) => write!(f, "spawn into the scope"),
            Self::ScopeBroadcast(_) => write!(f, "spawn_broadcast into the scope"),
            Self::Spawn(pool, order, _) => write!(f, "{}spawn{}", on(pool), suffix(*order)),
            Self::Broadcast(pool, _) => write!(f, "{}broadcast", on(pool)),
            Self::SpawnBroadcast(pool, _) => write!(f, "{}spawn_broadcast", on(pool)),
            Self::Yield(kind) => write!(f, "{kind}"),
            Self::Await(helper, wait) => write!(f, "queue a helper {helper}, and await it {wait}"),
        }
    }
}

impl Display for Helper {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SecondHalf => write!(f, "as a join's second half"),
            Self::Scoped(order) => write!(f, "in a new scope{}", suffix(order)),
            Self::Detached(order) => write!(f, "by spawn{}", suffix(order)),
        }
    }
}

impl Display for Wait {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Yielding(kind) => write!(f, "by {kind}"),
            Self::YieldingUnderLock(kind) => write!(f, "by {kind} under the pool's lock"),
            Self::AtBarrier => write!(f, "at a barrier"),
            Self::Respawning(order) => write!(f, "by respawning jobs in a scope{}", suffix(order)),
        }
    }
}

impl Display for Yield {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Now => "yield_now",
            Self::Local => "yield_local",
        })
    }
}

fn suffix(order: Order) -> &'static str {
    match order {
        Order::Lifo => "",
        Order::Fifo => "_fifo",
    }
}
