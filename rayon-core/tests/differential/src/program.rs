//! Programs over rayon-core's API.

use crate::setting::Setting;
use std::sync::Arc;

/// An index into [`Program::pools`].
pub(crate) type PoolId = usize;
/// A pool whose method is called, or `None` for the free function on a worker.
pub(crate) type Target = Option<PoolId>;
/// Numbers the steps of a program from 0.
pub(crate) type StepId = usize;
/// Steps that run one after the other. Jobs share them.
pub(crate) type Block = Arc<Vec<Step>>;

#[derive(Clone)]
pub(crate) struct Program {
    pub(crate) pools: Vec<Pool>,
    /// What the calling thread runs. The run ends when the detached jobs have finished too.
    pub(crate) main: Block,
    /// Above every step's id.
    pub(crate) steps: usize,
    pub(crate) comparison: Comparison,
    pub(crate) time_slice_micros: Option<u32>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Comparison {
    /// How often each step ran, and with what results.
    Results,
    /// Also the order in which the steps started, and whether each yield found a job.
    ResultsAndOrder,
}

#[derive(Clone, Copy)]
pub(crate) struct Pool {
    pub(crate) workers: usize,
    pub(crate) breadth_first: bool,
}

#[derive(Clone)]
pub(crate) struct Step {
    pub(crate) id: StepId,
    pub(crate) op: Op,
}

#[derive(Clone)]
pub(crate) enum Op {
    /// Reports which pool it runs in.
    Leaf,
    Panic,
    CatchUnwind(Block),
    Within(Setting, Block),
    Repeat(usize, Block),
    /// Starts a plain thread for each block, and blocks until they end.
    Threads(Vec<Block>),
    Install(PoolId, Block),
    Join(Target, [Block; 2]),
    Scope(Target, Order, ScopeBody, Block),
    /// Spawns into the innermost scope, which may belong to another thread or pool.
    ScopeSpawn(Block),
    ScopeBroadcast(Block),
    Spawn(Target, Order, Block),
    Broadcast(Target, Block),
    SpawnBroadcast(Target, Block),
    Yield(Yield),
    /// Queues a helper job that sets a flag, and waits for the flag.
    Await(Helper, Wait),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Lifo,
    Fifo,
}

/// Where the closure that is given to a scope runs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ScopeBody {
    InPool,
    InPlace,
}

#[derive(Clone, Copy)]
pub(crate) enum Yield {
    Now,
    Local,
}

/// How the helper of an [`Op::Await`] is queued.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Helper {
    SecondHalf,
    Scoped(Order),
    Detached(Order),
}

/// How an [`Op::Await`] waits.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Yielding(Yield),
    /// Holds the pool's one lock, so a yield that starts another such step would deadlock.
    YieldingUnderLock(Yield),
    /// The helper and the waiter block until both have arrived.
    AtBarrier,
    /// Keeps 16 scope jobs queued, each of which spawns the next.
    Respawning(Order),
}

impl Op {
    pub(crate) fn blocks_mut(&mut self) -> &mut [Block] {
        match self {
            Self::Leaf | Self::Panic | Self::Yield(_) | Self::Await(..) => &mut [],
            Self::Threads(blocks) => blocks,
            Self::Join(_, halves) => halves,
            Self::CatchUnwind(block)
            | Self::Within(_, block)
            | Self::Repeat(_, block)
            | Self::Install(_, block)
            | Self::Scope(.., block)
            | Self::ScopeSpawn(block)
            | Self::ScopeBroadcast(block)
            | Self::Spawn(.., block)
            | Self::Broadcast(_, block)
            | Self::SpawnBroadcast(_, block) => std::slice::from_mut(block),
        }
    }
}
