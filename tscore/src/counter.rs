//! The processor's time-stamp counter, where it can be trusted.

use once_cell::race::OnceBool;

/// Proof that this machine's counter ticks at a constant rate and agrees across cores.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counter(());

impl Counter {
    pub(crate) fn trusted() -> Option<Self> {
        static TRUSTED: OnceBool = OnceBool::new();
        TRUSTED.get_or_init(arch::is_trusted).then_some(Self(()))
    }

    /// Reads the counter. The processor may move the read across neighbouring instructions.
    #[inline]
    pub(crate) fn read(self) -> u64 {
        arch::read()
    }

    /// Reads the counter after every earlier access has taken effect and before any later one.
    ///
    /// That takes many ticks, so of two reads that do not overlap, the later is strictly greater.
    #[inline]
    pub(crate) fn read_fenced(self) -> u64 {
        arch::read_fenced()
    }
}

#[cfg(all(target_arch = "x86_64", target_os = "linux", not(miri)))]
mod arch {
    use std::arch::asm;
    use std::arch::x86_64::{__cpuid, _rdtsc};
    use std::sync::atomic::{Ordering::SeqCst, fence};

    const HIGHEST_EXTENDED_LEAF: u32 = 0x8000_0000;
    const POWER_MANAGEMENT_LEAF: u32 = 0x8000_0007;
    const INVARIANT_TSC: u32 = 1 << 8;
    const CLOCKSOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";

    /// CPUID says whether the counter's rate is constant, but not whether the cores agree. The
    /// kernel has compared the cores, and keeps time by the counter only if they do.
    pub(super) fn is_trusted() -> bool {
        #[allow(unused_unsafe, reason = "newer compilers take `__cpuid` to be safe")]
        // SAFETY: every x86-64 processor has `cpuid`, and it touches no memory.
        let cpuid = |leaf| unsafe { __cpuid(leaf) };
        cpuid(HIGHEST_EXTENDED_LEAF).eax >= POWER_MANAGEMENT_LEAF
            && cpuid(POWER_MANAGEMENT_LEAF).edx & INVARIANT_TSC != 0
            && std::fs::read_to_string(CLOCKSOURCE).is_ok_and(|name| name.trim() == "tsc")
    }

    #[inline]
    pub(super) fn read() -> u64 {
        // SAFETY: every x86-64 processor has `rdtsc`, and it touches no memory.
        unsafe { _rdtsc() }
    }

    #[inline]
    pub(super) fn read_fenced() -> u64 {
        // The fence drains earlier stores. An `lfence` lets nothing start until all before it is
        // done; on AMD processors that is a setting, which Linux turns on.
        fence(SeqCst);
        let (low, high): (u32, u32);
        // SAFETY: every x86-64 processor has these, and they write only the two registers. Without
        // `nomem`, the compiler moves no access across the block either.
        unsafe {
            asm!(
                "lfence", "rdtsc", "lfence",
                out("eax") low, out("edx") high,
                options(nostack, preserves_flags),
            );
        }
        u64::from(high) << 32 | u64::from(low)
    }
}

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", not(miri))))]
mod arch {
    pub(super) fn is_trusted() -> bool {
        false
    }

    pub(super) fn read() -> u64 {
        unreachable!("no `Counter` exists on this platform")
    }

    pub(super) use read as read_fenced;
}
