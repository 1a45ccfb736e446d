//! Futures. Every executor gets the same channels, those of the `futures` crate.

mod messages;
mod spawning;

use anyhow::Result;
use futures_lite::future::block_on;

use super::workload::{RunOn, Workload, expect_equal};
use crate::harness::Scale;
use crate::runtime::Executor;

/// A workload of futures. Each counts its operations as they happen, and that is its answer.
#[derive(Clone, Copy, Debug)]
pub struct Tasks(Shape);

#[derive(Clone, Copy, Debug)]
enum Shape {
    SpawnInside { batches: u64 },
    SpawnOutside { batches: u64 },
    Yield { yields: u64 },
    PingPong { pairs: u64, round_trips: u64 },
    Chain { links: u64 },
    Pipeline { messages: u64 },
    Skynet { leaves: u64 },
    Pending { tasks: u64 },
}

const BATCH: u64 = 1000;
const YIELDERS: u64 = 200;
const STAGES: u64 = 64;

impl Tasks {
    /// Every one of them.
    pub fn all(scale: Scale) -> [Self; 9] {
        [
            Self::spawn_inside,
            Self::spawn_outside,
            Self::yielding,
            Self::ping_pong,
            Self::ping_pong_many,
            Self::chain,
            Self::pipeline,
            Self::skynet,
            Self::pending,
        ]
        .map(|make| make(scale))
    }

    /// A task spawns batches of tasks and awaits them.
    pub fn spawn_inside(scale: Scale) -> Self {
        let batches = scale.count(100) as u64;
        Self(Shape::SpawnInside { batches })
    }

    /// A thread outside spawns batches of tasks and awaits them.
    pub fn spawn_outside(scale: Scale) -> Self {
        let batches = scale.count(50) as u64;
        Self(Shape::SpawnOutside { batches })
    }

    /// Many tasks yield over and over.
    pub fn yielding(scale: Scale) -> Self {
        let yields = scale.count(1000) as u64;
        Self(Shape::Yield { yields })
    }

    /// Two tasks pass a message back and forth.
    pub fn ping_pong(scale: Scale) -> Self {
        let round_trips = scale.count(50_000) as u64;
        Self(Shape::PingPong {
            pairs: 1,
            round_trips,
        })
    }

    /// Many pairs of tasks do so at once.
    pub fn ping_pong_many(scale: Scale) -> Self {
        let round_trips = scale.count(1000) as u64;
        Self(Shape::PingPong {
            pairs: 100,
            round_trips,
        })
    }

    /// Each task spawns the next.
    pub fn chain(scale: Scale) -> Self {
        let links = scale.count(100_000) as u64;
        Self(Shape::Chain { links })
    }

    /// Messages pass through many stages, over bounded channels.
    pub fn pipeline(scale: Scale) -> Self {
        let messages = scale.count(5000) as u64;
        Self(Shape::Pipeline { messages })
    }

    /// Tasks fan out recursively and sum their children.
    pub fn skynet(scale: Scale) -> Self {
        let leaves = scale.count(100_000) as u64;
        Self(Shape::Skynet { leaves })
    }

    /// Many tasks wait at once, which shows the memory of a task.
    pub fn pending(scale: Scale) -> Self {
        let tasks = scale.count(100_000) as u64;
        Self(Shape::Pending { tasks })
    }
}

impl Workload for Tasks {
    type Data = u64;

    fn name(&self) -> &'static str {
        match self.0 {
            Shape::SpawnInside { .. } => "spawn-inside",
            Shape::SpawnOutside { .. } => "spawn-outside",
            Shape::Yield { .. } => "yield",
            Shape::PingPong { pairs: 1, .. } => "ping-pong",
            Shape::PingPong { .. } => "ping-pong-many",
            Shape::Chain { .. } => "chain",
            Shape::Pipeline { .. } => "pipeline",
            Shape::Skynet { .. } => "skynet",
            Shape::Pending { .. } => "pending",
        }
    }

    fn about(&self) -> String {
        match self.0 {
            Shape::SpawnInside { batches } => {
                format!("a task spawns and awaits {BATCH} tasks, {batches} times")
            }
            Shape::SpawnOutside { batches } => {
                format!("another thread spawns and awaits {BATCH} tasks, {batches} times")
            }
            Shape::Yield { yields } => format!("{YIELDERS} tasks yield {yields} times each"),
            Shape::PingPong {
                pairs: 1,
                round_trips,
            } => {
                format!("{round_trips} round trips between two tasks")
            }
            Shape::PingPong { pairs, round_trips } => {
                format!("{pairs} pairs of tasks, {round_trips} round trips each")
            }
            Shape::Chain { links } => format!("{links} tasks, each spawned by the one before"),
            Shape::Pipeline { messages } => format!("{messages} messages through {STAGES} stages"),
            Shape::Skynet { leaves } => format!("tasks fan out by ten to {leaves} leaves"),
            Shape::Pending { tasks } => format!("{tasks} tasks all wait at once, then are woken"),
        }
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, operations: u64) -> Result<u64> {
        let expected = match self.0 {
            Shape::SpawnInside { batches } | Shape::SpawnOutside { batches } => batches * BATCH,
            Shape::Yield { yields } => YIELDERS * yields,
            Shape::PingPong { pairs, round_trips } => 2 * pairs * round_trips,
            Shape::Chain { links } => links,
            Shape::Pipeline { messages } => messages * STAGES,
            Shape::Skynet { leaves } => leaves,
            Shape::Pending { tasks } => tasks,
        };
        expect_equal(operations, expected)?;
        Ok(operations)
    }
}

impl<E: Executor> RunOn<E> for Tasks {
    fn run(&self, executor: &E, operations: &mut u64) {
        let spawner = executor.spawner();
        *operations = match self.0 {
            Shape::SpawnInside { batches } => {
                executor.complete(spawning::batches(spawner, batches, BATCH))
            }
            Shape::SpawnOutside { batches } => {
                let batch = |_| {
                    block_on(spawning::sum(
                        (0..BATCH).map(|_| executor.submit(async { 1 })),
                    ))
                };
                (0..batches).map(batch).sum()
            }
            Shape::Yield { yields } => {
                executor.complete(spawning::yielders(spawner, YIELDERS, yields))
            }
            Shape::PingPong { pairs, round_trips } => {
                executor.complete(messages::ping_pong(spawner, pairs, round_trips))
            }
            Shape::Chain { links } => executor.complete(spawning::chain(spawner, links)),
            Shape::Pipeline { messages } => {
                executor.complete(messages::pipeline(spawner, STAGES, messages))
            }
            Shape::Skynet { leaves } => executor.complete(spawning::skynet(spawner, leaves)),
            Shape::Pending { tasks } => executor.complete(spawning::pending(spawner, tasks)),
        };
    }
}
