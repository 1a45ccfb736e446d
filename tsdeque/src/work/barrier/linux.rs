//! Heavy fences by `membarrier`, at a bounded rate for the whole process.
//!
//! There is no lock here, since a forked child could inherit it held.

use super::HEAVY_FENCES;
use once_cell::race::{OnceBool, OnceBox};
use rustix::io::{self, Errno};
use rustix::thread::{CpuSet, MembarrierCommand, membarrier, sched_getaffinity, sched_setaffinity};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, compiler_fence, fence};
use std::thread;
use std::time::{Duration, Instant};

static REGISTERED: OnceBool = OnceBool::new();
/// A sandbox may forbid the call after the process has registered for it.
static REFUSED: AtomicBool = AtomicBool::new(false);

static ORIGIN: OnceBox<Instant> = OnceBox::new();
static LIMIT: RateLimit = RateLimit(AtomicU64::new(0));

/// The numbers of the latest fence that has started, and of the latest that has finished.
static STARTED: AtomicU64 = AtomicU64::new(0);
static FINISHED: AtomicU64 = AtomicU64::new(0);

/// Whether this process has heavy fences.
pub fn is_available() -> bool {
    let register = || membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok();
    REGISTERED.get_or_init(register) && !REFUSED.load(Relaxed)
}

/// The cheap side of the pair.
#[inline(always)]
pub fn light() {
    compiler_fence(SeqCst);
}

/// Any heavy fence that starts after the caller's request will do, whoever runs it. So all the
/// thieves that the rate limit holds back share the next fence.
pub(super) fn heavy_unless(answered: impl Fn() -> bool) -> bool {
    // Pairs with the increment below: a fence with a higher number starts after our request.
    fence(SeqCst);
    let earlier = STARTED.load(SeqCst);
    // Pairs with the update of `FINISHED` below, and acquires what that fence made visible.
    while FINISHED.load(Acquire) <= earlier {
        if answered() {
            return false;
        }
        if LIMIT.admits(ORIGIN.get_or_init(|| Box::new(Instant::now())).elapsed()) {
            let number = STARTED.fetch_add(1, SeqCst) + 1;
            heavy();
            FINISHED.fetch_max(number, Release);
        } else {
            thread::yield_now();
        }
    }
    true
}

fn heavy() {
    HEAVY_FENCES.set(HEAVY_FENCES.get() + 1);
    if is_available() && expedited(membarrier).is_ok() {
        return;
    }
    // No new bias is taken from now on, so the slow fallbacks below only end existing ones.
    REFUSED.store(true, Relaxed);
    fence(SeqCst);
    if !run_on_every_cpu() {
        // With no help from the kernel, we rely on time: a store reaches other cores in microseconds.
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(100) {
            thread::yield_now();
        }
    }
    fence(SeqCst);
}

/// Runs `membarrier`, and registers again if it is refused, because gVisor does not pass the
/// registration on to a forked child. `run_on_every_cpu` is no substitute under gVisor, where
/// moving a thread between CPUs is no barrier.
fn expedited(mut call: impl FnMut(MembarrierCommand) -> io::Result<()>) -> io::Result<()> {
    match call(MembarrierCommand::PrivateExpedited) {
        Err(Errno::PERM) => {
            call(MembarrierCommand::RegisterPrivateExpedited)?;
            call(MembarrierCommand::PrivateExpedited)
        }
        outcome => outcome,
    }
}

/// Moves this thread to each CPU in turn. That displaces every running thread once, and a context
/// switch is a full barrier. Returns whether the kernel allowed the moves.
fn run_on_every_cpu() -> bool {
    let Ok(original) = sched_getaffinity(None) else {
        return false;
    };
    let run_on = |&cpu: &usize| {
        let mut only = CpuSet::new();
        only.set(cpu);
        sched_setaffinity(None, &only).is_ok()
    };
    let visited = (0..CpuSet::MAX_CPU).filter(run_on).count();
    sched_setaffinity(None, &original).is_ok() && visited > 0
}

/// A token bucket, kept as the microsecond at which it will be full again.
struct RateLimit(AtomicU64);

impl RateLimit {
    /// The microseconds that it takes to earn one fence. A fence costs each running core up to 17
    /// µs in a virtual machine on a busy host. So fences take under 1% of each core's time, however
    /// many cores there are.
    const PERIOD: u64 = 2000;
    /// Fences that may follow each other at once after a pause.
    const BURST: u64 = 8;

    fn admits(&self, now: Duration) -> bool {
        let now = now.as_micros() as u64;
        let take_token = |full_at: u64| {
            let later = full_at.max(now) + Self::PERIOD;
            (later - now <= Self::BURST * Self::PERIOD).then_some(later)
        };
        self.0.fetch_update(Relaxed, Relaxed, take_token).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_admits_five_hundred_fences_and_one_burst() {
        let limit = RateLimit(AtomicU64::new(0));
        let admitted = |micros: std::ops::Range<u64>| {
            (micros.filter(|&now| limit.admits(Duration::from_micros(now)))).count()
        };
        assert_eq!(admitted(0..1_000_000), 500 + 7);
        // A pause saves up no more than the burst.
        assert_eq!(admitted(9_000_000..9_000_400), 8);
    }

    #[test]
    fn a_process_that_has_lost_its_registration_registers_again_and_then_fences() {
        let (mut is_registered, mut fences) = (false, 0);
        let kernel = |command| {
            match command {
                MembarrierCommand::RegisterPrivateExpedited => is_registered = true,
                _ if is_registered => fences += 1,
                _ => return Err(Errno::PERM),
            }
            Ok(())
        };
        assert_eq!((expedited(kernel), fences), (Ok(()), 1));
        assert_eq!(expedited(|_| Err(Errno::PERM)), Err(Errno::PERM));
    }

    #[test]
    fn running_on_every_cpu_restores_the_mask() {
        let before = sched_getaffinity(None).unwrap();
        assert!(run_on_every_cpu());
        assert_eq!(sched_getaffinity(None).unwrap(), before);
    }
}
