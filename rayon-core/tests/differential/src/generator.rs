//! Makes random programs that are sure to finish on rayon.
//!
//! # Why they finish
//!
//! A rayon worker that waits in a join, scope, install, broadcast or yield runs other jobs. Such a
//! wait depends only on jobs that start after it did: its own, and those nested above it on its
//! stack. So these waits form no cycle, however pools call each other.
//!
//! Three kinds of wait run no other job, and each has a rule:
//!
//! - **For a plain thread.** The [`Role`]s of the pools limit what that thread may wait for.
//! - **For a thief**, at a barrier or while respawning. The interpreter skips such a wait unless
//!   it leaves the pool a worker that is not in one.
//! - **For a lock.** Its holder only yields, on a pool with one worker and with its helper as the
//!   newest job, so it starts nothing else. Programs with priorities or a time slice take no lock, since
//!   there any join or yield may start another job.
//!
//! # Why their orders are equal
//!
//! A program whose order is compared hops between pools, and then does all the rest on the one
//! worker of pool 0. Nothing comes from outside by then. The first half of a join spawns no
//! detached job there, since rayon does not say whether that runs before the second half.

use crate::program::{
    Block, Comparison, Helper, Op, Order, Pool, PoolId, Program, ScopeBody, Step, Target, Wait,
    Yield,
};
use crate::setting::Setting;
use crate::site::{Role, Site, Thread};
use fastrand::Rng;
use std::sync::Arc;

/// Roughly how many steps a program may run, counting each repeat.
const MAX_RUNS: usize = 4_000;
/// A step that already runs more often than this starts no flood, broadcast or respawning.
const FEW_REPEATS: usize = 4;

pub(crate) fn generate(seed: u64) -> Program {
    let mut generator = Generator::new(Rng::with_seed(seed));
    let outside = Site {
        thread: Thread::Outside,
        scope: None,
        repeats: 1,
        depth: generator.rng.usize(3..8),
        // Under a token, spawned jobs that yield to each other may start in another order.
        may_detach: !generator.compares_order()
            || matches!(generator.setting, None | Some(Setting::Priority(_))),
    };
    let main = match generator.comparison {
        Comparison::Results => generator.block(outside),
        Comparison::ResultsAndOrder => {
            let hops = generator.pick([0, 0, 3, 50]);
            generator.single(outside, |g| g.hops(outside, hops, Some(0)))
        }
    };
    let main = match generator.setting {
        Some(setting) => generator.single(outside, |_| Op::Within(setting, main)),
        None => main,
    };
    Program {
        time_slice_micros: generator
            .pick([None, Some(1), Some(100)])
            .filter(|_| generator.has_urgencies),
        pools: generator.pools,
        main,
        steps: generator.steps,
        comparison: generator.comparison,
    }
}

/// Makes one kind of step, unless the site does not allow it.
type Rule = fn(&mut Generator, Site) -> Option<Op>;

/// Each rule with its weight.
const RULES: [(usize, Rule); 18] = [
    (3, |_, _| Some(Op::Leaf)),
    (1, Generator::panic),
    (1, |g, site| Some(Op::CatchUnwind(g.block(site)))),
    (3, Generator::within),
    (2, Generator::threads),
    (4, Generator::callback),
    (3, Generator::install),
    (4, Generator::join),
    (4, Generator::scope),
    (8, Generator::scope_spawn),
    (1, Generator::scope_broadcast),
    (4, Generator::spawn),
    (2, Generator::broadcast),
    (2, |g, _| Some(Op::Yield(g.yield_kind()))),
    (4, Generator::await_helper),
    (1, Generator::halves_that_await),
    (2, Generator::flood),
    (1, Generator::chain),
];

struct Generator {
    rng: Rng,
    pools: Vec<Pool>,
    roles: Vec<Role>,
    comparison: Comparison,
    /// What is around the whole program.
    setting: Option<Setting>,
    /// Whether the stand-in may get priorities and a time slice.
    has_urgencies: bool,
    steps: usize,
    steps_left: usize,
    runs_left: usize,
}

impl Generator {
    fn new(mut rng: Rng) -> Self {
        let count = rng.usize(1..=3);
        let pool = |_| Pool {
            workers: [1, 1, 2, 2, 3, 4][rng.usize(..6)],
            breadth_first: rng.usize(..5) == 0,
        };
        let mut pools: Vec<Pool> = (0..count).map(pool).collect();
        let roles = [
            Role::Open,
            Role::CallsBack,
            Role::Open,
            Role::CallsBack,
            Role::Closed,
        ];
        let mut roles: Vec<Role> = (0..count)
            .map(|_| roles[rng.usize(..roles.len())])
            .collect();
        let mut comparison = Comparison::Results;
        if rng.usize(..3) == 0 {
            comparison = Comparison::ResultsAndOrder;
            pools[0] = Pool {
                workers: 1,
                breadth_first: false,
            };
            roles.fill(Role::Open);
        }
        let has_urgencies = rng.bool();
        Self {
            has_urgencies,
            setting: rng.bool().then(|| Setting::random(&mut rng, has_urgencies)),
            steps_left: rng.usize(4..80),
            runs_left: MAX_RUNS,
            steps: 0,
            rng,
            pools,
            roles,
            comparison,
        }
    }

    fn block(&mut self, site: Site) -> Block {
        let mut steps = vec![self.step(site, |g| g.op(site))];
        while steps.len() < 5 && self.has_budget() && self.rng.usize(..5) < 3 {
            steps.push(self.step(site, |g| g.op(site)));
        }
        Arc::new(steps)
    }

    /// A change of setting may reorder a worker's closures, as `docs/moving.md` says.
    fn within(&mut self, site: Site) -> Option<Op> {
        // A waiter holds back from lower priorities for 100 ms. If two pools wait for each other's, a flood pays that
        // for each job, and outlasts the watchdog.
        let is_quick = site.repeats <= FEW_REPEATS || self.pools.len() == 1;
        let setting = Setting::random(&mut self.rng, self.has_urgencies && is_quick);
        (self.comparison == Comparison::Results).then(|| Op::Within(setting, self.block(site)))
    }

    fn single(&mut self, site: Site, op: impl FnOnce(&mut Self) -> Op) -> Block {
        Arc::new(vec![self.step(site, op)])
    }

    fn step(&mut self, site: Site, op: impl FnOnce(&mut Self) -> Op) -> Step {
        let id = self.steps;
        self.steps += 1;
        self.runs_left = self.runs_left.saturating_sub(site.repeats);
        Step { id, op: op(self) }
    }

    fn has_budget(&self) -> bool {
        self.steps_left > 0 && self.runs_left > 0
    }

    fn op(&mut self, site: Site) -> Op {
        if site.depth == 0 || !self.has_budget() {
            return Op::Leaf;
        }
        self.steps_left -= 1;
        let depth = site.depth - 1;
        loop {
            let weighted = RULES.iter().flat_map(|&(weight, rule)| vec![rule; weight]);
            let rule = self.pick(weighted.collect::<Vec<_>>());
            if let Some(op) = rule(self, Site { depth, ..site }) {
                return op;
            }
        }
    }

    fn pick<T>(&mut self, choices: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>) -> T {
        self.rng.choice(choices).expect("there is a choice")
    }

    fn order(&mut self) -> Order {
        self.pick([Order::Lifo, Order::Fifo])
    }

    fn yield_kind(&mut self) -> Yield {
        self.pick([Yield::Now, Yield::Local])
    }

    fn compares_order(&self) -> bool {
        self.comparison == Comparison::ResultsAndOrder
    }

    fn pool_where(&mut self, wanted: impl Fn(&Self, PoolId) -> bool) -> Option<PoolId> {
        let pools = Vec::from_iter((0..self.pools.len()).filter(|&pool| wanted(self, pool)));
        self.rng.choice(pools)
    }

    fn may_wait(&self, site: Site, pool: PoolId) -> bool {
        match site.thread {
            Thread::Outside => true,
            Thread::Worker(own) => own == pool || self.roles[own] != Role::Closed,
            Thread::Blocking(own) => {
                self.roles[own] != Role::Closed && self.roles[pool] == Role::Closed
            }
        }
    }

    fn pool_to_spawn_in(&mut self) -> PoolId {
        if self.compares_order() {
            0
        } else {
            self.rng.usize(..self.pools.len())
        }
    }

    fn pool_to_wait_for(&mut self, site: Site) -> Option<PoolId> {
        if self.compares_order() {
            return Some(0);
        }
        self.pool_where(|g, pool| g.may_wait(site, pool))
    }

    /// A worker mostly reaches its own pool through the free functions.
    fn target(&mut self, site: Site, pool: PoolId) -> Target {
        (site.thread != Thread::Worker(pool) || self.rng.usize(..4) == 0).then_some(pool)
    }

    /// A panic on the main thread would skip most of the program.
    fn panic(&mut self, site: Site) -> Option<Op> {
        (site.thread != Thread::Outside).then_some(Op::Panic)
    }

    fn threads(&mut self, site: Site) -> Option<Op> {
        let thread = match site.thread {
            _ if self.compares_order() => return None,
            Thread::Worker(pool) => Thread::Blocking(pool),
            plain => plain,
        };
        let bodies = (0..self.rng.usize(1..=3)).map(|_| self.block(Site { thread, ..site }));
        Some(Op::Threads(bodies.collect()))
    }

    /// A job that blocks while a plain thread calls into an open pool.
    fn callback(&mut self, site: Site) -> Option<Op> {
        let callee = self.pool_where(|g, pool| g.roles[pool] == Role::Open)?;
        let caller =
            self.pool_where(|g, pool| g.roles[pool] == Role::CallsBack && g.may_wait(site, pool))?;
        let leaf = |g: &mut Self| g.single(site, |_| Op::Leaf);
        // Only a join that cannot be stolen is sure not to wait. With priorities or a time slice even that
        // may give way, to a job that needs the blocked worker.
        let call =
            |g: &mut Self| match g.pools[callee].runs_newest_first_alone() && !g.has_urgencies {
                true => Op::Join(Some(callee), [leaf(g), leaf(g)]),
                false => Op::Install(callee, leaf(g)),
            };
        let thread = |g: &mut Self| Op::Threads(vec![g.single(site, call)]);
        Some(Op::Install(caller, self.single(site, thread)))
    }

    fn install(&mut self, site: Site) -> Option<Op> {
        let pool = self.pool_to_wait_for(site)?;
        Some(Op::Install(pool, self.block(site.on(pool))))
    }

    fn join(&mut self, site: Site) -> Option<Op> {
        let pool = self.pool_to_wait_for(site)?;
        let halves = [self.first_half(site.on(pool)), site.on(pool)];
        Some(Op::Join(
            self.target(site, pool),
            halves.map(|site| self.block(site)),
        ))
    }

    fn first_half(&self, site: Site) -> Site {
        if !self.compares_order() {
            return site;
        }
        Site {
            may_detach: false,
            // A spawn into a FIFO scope stands for that scope's oldest job, which may detach.
            scope: site.scope.filter(|&(_, order)| order == Order::Lifo),
            ..site
        }
    }

    fn scope(&mut self, site: Site) -> Option<Op> {
        self.scope_around(site, Self::block)
    }

    fn scope_around(
        &mut self,
        site: Site,
        body: impl FnOnce(&mut Self, Site) -> Block,
    ) -> Option<Op> {
        let (pool, order) = (self.pool_to_wait_for(site)?, self.order());
        let place = self.pick([ScopeBody::InPool, ScopeBody::InPlace]);
        let inside = Site {
            scope: Some((pool, order)),
            ..if place == ScopeBody::InPool {
                site.on(pool)
            } else {
                site
            }
        };
        Some(Op::Scope(
            self.target(site, pool),
            order,
            place,
            body(self, inside),
        ))
    }

    fn scope_spawn(&mut self, site: Site) -> Option<Op> {
        let (pool, _) = site.scope?;
        Some(Op::ScopeSpawn(self.block(site.on(pool))))
    }

    fn scope_broadcast(&mut self, site: Site) -> Option<Op> {
        let (pool, _) = site.scope?;
        Some(Op::ScopeBroadcast(self.on_each_worker(site, pool)?))
    }

    fn spawn(&mut self, site: Site) -> Option<Op> {
        let (pool, order) = (self.pool_to_spawn_in(), self.order());
        let body = site
            .may_detach
            .then(|| self.block(site.on(pool).detached()))?;
        Some(Op::Spawn(self.target(site, pool), order, body))
    }

    fn broadcast(&mut self, site: Site) -> Option<Op> {
        if self.rng.bool() {
            let pool = self.pool_to_wait_for(site)?;
            Some(Op::Broadcast(
                self.target(site, pool),
                self.on_each_worker(site, pool)?,
            ))
        } else {
            let pool = self.pool_to_spawn_in();
            let body = self.on_each_worker(site.detached(), pool)?;
            Some(Op::SpawnBroadcast(self.target(site, pool), body))
        }
    }

    fn on_each_worker(&mut self, site: Site, pool: PoolId) -> Option<Block> {
        let inside = site.on(pool).times(self.pools[pool].workers);
        (site.repeats <= FEW_REPEATS).then(|| self.block(inside))
    }

    fn await_helper(&mut self, site: Site) -> Option<Op> {
        let Thread::Worker(pool) = site.thread else {
            return None;
        };
        let (pool, order, kind) = (self.pools[pool], self.order(), self.yield_kind());
        let helper = self.pick([
            Helper::SecondHalf,
            Helper::Scoped(order),
            Helper::Detached(order),
        ]);
        // Older jobs from `spawn_fifo` start before such a helper.
        let is_newest = helper != Helper::Detached(Order::Fifo);
        let mut waits = Vec::new();
        if is_newest || site.may_detach {
            waits.push(Wait::Yielding(kind));
        }
        if is_newest && pool.runs_newest_first_alone() && !self.has_urgencies {
            waits.push(Wait::YieldingUnderLock(kind));
        }
        if pool.workers > 1 {
            waits.push(Wait::AtBarrier);
        }
        // On a busy machine each such wait can take a time slice, so a flood of them would crawl.
        if !pool.runs_newest_first_alone() && site.repeats <= FEW_REPEATS {
            waits.push(Wait::Respawning(self.order()));
        }
        Some(Op::Await(helper, self.rng.choice(waits)?))
    }

    /// A join in which a wrong yield in the first half would start a wait in the second.
    fn halves_that_await(&mut self, site: Site) -> Option<Op> {
        let pool = self.pool_to_wait_for(site)?;
        let halves = [self.first_half(site.on(pool)), site.on(pool)]
            .map(|site| self.single(site, |g| g.await_helper(site).unwrap_or(Op::Leaf)));
        Some(Op::Join(self.target(site, pool), halves))
    }

    /// Hundreds of queued jobs, half the time all of which wait for another pool.
    fn flood(&mut self, site: Site) -> Option<Op> {
        let times = self.rng.usize(100..400);
        if site.repeats > FEW_REPEATS || site.repeats * times > self.runs_left {
            return None;
        }
        let job = |g: &mut Self, site: Site| {
            let rule = g.pick([Self::install as Rule, Self::callback]);
            match g.rng.bool() {
                true => g.single(site, |g| rule(g, site).unwrap_or_else(|| g.op(site))),
                false => g.block(site),
            }
        };
        if site.may_detach && self.rng.usize(..3) == 0 {
            let (pool, order, each) = (self.pool_to_spawn_in(), self.order(), site.times(times));
            let target = self.target(site, pool);
            let spawn = |g: &mut Self| Op::Spawn(target, order, job(g, each.on(pool).detached()));
            return Some(Op::Repeat(times, self.single(each, spawn)));
        }
        self.scope_around(site, |g, inside| {
            let (pool, _) = inside.scope.expect("this is inside the scope");
            let each = inside.times(times).on(pool);
            let spawn = |g: &mut Self| Op::ScopeSpawn(job(g, each));
            g.single(inside, |g| Op::Repeat(times, g.single(each, spawn)))
        })
    }

    fn chain(&mut self, site: Site) -> Option<Op> {
        let hops = self.rng.usize(2..50);
        (!self.compares_order() && site.repeats == 1).then(|| self.hops(site, hops, None))
    }

    /// Goes to another pool `count` times, if there is one, and then to `last` for a random block.
    fn hops(&mut self, site: Site, count: usize, last: Option<PoolId>) -> Op {
        let other = self.pool_where(|_, pool| site.thread != Thread::Worker(pool));
        let is_last = count == 0 || other.is_none();
        let pool = last.filter(|_| is_last).or(other).unwrap_or(0);
        let body = |g: &mut Self, site: Site| match is_last {
            true => g.block(site),
            false => g.single(site, |g| g.hops(site, count - 1, last)),
        };
        if self.may_wait(site, pool) && self.rng.bool() {
            Op::Install(pool, body(self, site.on(pool)))
        } else {
            Op::Spawn(
                Some(pool),
                self.order(),
                body(self, site.on(pool).detached()),
            )
        }
    }
}

impl Pool {
    /// Whether its next job is always the newest one, with no thief to interfere.
    fn runs_newest_first_alone(self) -> bool {
        self.workers == 1 && !self.breadth_first
    }
}
