//! The policy alone, under a simulated clock and seeded arrivals.

use super::times::{CHECK_PERIOD, LOST_BET, PATIENCE, PROTECTION, SLACK};
use super::*;
use fastrand::Rng;
use std::collections::VecDeque;

const QUEUES: usize = 6;
/// No job takes longer.
const LONGEST: u64 = 3_000_000;
const CLASSES: [Urgency; 3] = [
    Urgency::short(Priority::Low),
    Urgency::short(Priority::Normal),
    Urgency::short(Priority::High),
];

/// A queue, with one worker's and the pool's accounts of it.
struct Simulated {
    class: usize,
    holder: Holder,
    stamps: VecDeque<u64>,
    /// In how many turns of 8 a job arrives.
    rate: u32,
    longest_job: u64,
    served: u64,
    rests_until: u64,
    /// Since when its oldest job has been that.
    at_front: u64,
}

/// Returns the longest that a job was the oldest of its queue, and the
/// longest that a class with jobs went without a turn.
fn simulate(seed: u64, policy: Policy, classes: usize) -> (u64, u64) {
    let mut rng = Rng::with_seed(seed);
    let new_queue = |_| Simulated {
        class: rng.usize(..classes),
        holder: [Holder::ThisWorker, Holder::Pool, Holder::Victim][rng.usize(..3)],
        stamps: VecDeque::new(),
        rate: rng.u32(1..=8),
        longest_job: [100, SLACK, LONGEST][rng.usize(..3)],
        served: 0,
        rests_until: 0,
        at_front: 0,
    };
    let mut queues = Vec::from_iter((0..QUEUES).map(new_queue));
    let (mut now, mut last, mut passed_over) = (1, Turn::Ordinary, [None; CLASSES.len()]);
    let (mut longest_at_front, mut longest_passed_over) = (0, 0);
    for _ in 0..20_000 {
        for queue in queues.iter_mut().filter(|queue| rng.u32(..8) < queue.rate) {
            if queue.stamps.is_empty() {
                queue.at_front = now;
            }
            queue.stamps.push_back(now);
        }
        let claims = queues.iter().filter_map(|queue| {
            let claim = Claim {
                urgency: CLASSES[queue.class],
                kind: Kind::Closures,
                since: *queue.stamps.front()?,
                passed_over_for: now - *passed_over[queue.class].get_or_insert(now),
            };
            longest_passed_over = longest_passed_over.max(claim.passed_over_for);
            Some((queue.class, claim))
        });
        let Some((class, _)) = claims.max_by_key(|(_, claim)| claim.rank()) else {
            now += CHECK_PERIOD;
            continue;
        };
        passed_over[class] = None;

        let mut contest = Contest::new(policy, now, last);
        for (index, queue) in queues.iter().enumerate() {
            if queue.class == class && !queue.stamps.is_empty() {
                longest_at_front = longest_at_front.max(now - queue.at_front);
                let offered = Queue {
                    holder: queue.holder,
                    oldest: queue.stamps.front().copied(),
                    served: queue.served,
                    rests_until: queue.rests_until,
                };
                contest.offer(offered, index);
            }
        }
        let (winner, turn) = contest.winner().expect("the class has a job");
        let (queue, began) = (&mut queues[winner], now);
        let took = rng.u64(1..=queue.longest_job);
        (now, last) = (now + took, turn);
        if turn != Turn::Ordinary {
            queue.served = began;
        }
        if turn != Turn::Ordinary || queue.holder != Holder::ThisWorker {
            queue.stamps.pop_front();
            queue.at_front = now;
        } else {
            queue.stamps.pop_back();
        }
        // As a worker does for polls: all queues of the kind rest together.
        if took >= SLACK && winner % 2 == 0 {
            (queues.iter_mut().step_by(2)).for_each(|queue| queue.rests_until = now + took);
        }
    }
    (longest_at_front, longest_passed_over)
}

const POLICIES: [Policy; 3] = [Policy::Timestamp, Policy::Lifo, Policy::Fifo];

/// Each other queue may be served once first, with an ordinary turn after it, and each turn may bring a rest.
#[test]
fn within_a_class_every_queue_gives_up_its_oldest_job_in_bounded_time() {
    let bound = SLACK + 4 * (QUEUES as u64 + 1) * LONGEST;
    for (seed, policy) in (0..150).zip(POLICIES.into_iter().cycle()) {
        let (longest, _) = simulate(seed, policy, 1);
        assert!(longest <= bound, "seed {seed}, {policy:?}: {longest}");
    }
}

/// The turn under way ends first, and then those of the other classes that are due.
#[test]
fn every_class_gets_a_turn_in_bounded_time() {
    let bound = PATIENCE + CLASSES.len() as u64 * LONGEST;
    for (seed, policy) in (0..60).zip(POLICIES.into_iter().cycle()) {
        let (_, longest) = simulate(seed, policy, CLASSES.len());
        assert!(longest <= bound, "seed {seed}, {policy:?}: {longest}");
    }
}

#[test]
fn the_clock_advances_whatever_its_source_does_and_rejoins_a_sound_one() {
    let mut clock = Clock::default();
    for reading in [5, 5, 4, 9, 9, 1 << 20, 3] {
        let next = clock.after(reading);
        assert!(next.now() > clock.now());
        clock = next;
    }
    assert_eq!(clock.after(1 << 30).now(), 1 << 30);
}

#[test]
fn a_resumed_job_is_protected_only_while_many_newcomers_are_long() {
    let after = |one_in: usize| {
        let took = |bet: usize| {
            if bet.is_multiple_of(one_in) {
                2 * LOST_BET
            } else {
                100
            }
        };
        (0..100).map(took).fold(Bets::default(), Bets::after)
    };
    assert_eq!(after(4).protection(SLACK), 0);
    assert_eq!(after(3).protection(SLACK), SLACK);
    assert_eq!(after(1).protection(PATIENCE), PROTECTION);
}
