//! The processor's time-stamp counter, where it can be trusted.

use std::sync::LazyLock;

/// Proof that this machine's counter ticks at a constant rate and agrees across cores.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counter(());

impl Counter {
    pub(crate) fn trusted() -> Option<Self> {
        static TRUSTED: LazyLock<bool> = LazyLock::new(arch::is_trusted);
        TRUSTED.then_some(Self(()))
    }

    /// Reads the counter. The processor may move the read across neighbouring instructions.
    #[inline]
    pub(crate) fn read(self) -> u64 {
        arch::read()
    }
}

#[cfg(all(target_arch = "x86_64", target_os = "linux", not(miri)))]
mod arch {
    use std::arch::x86_64::{__cpuid, _rdtsc};

    const HIGHEST_EXTENDED_LEAF: u32 = 0x8000_0000;
    const POWER_MANAGEMENT_LEAF: u32 = 0x8000_0007;
    const INVARIANT_TSC: u32 = 1 << 8;
    const CLOCKSOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";

    /// The processor vouches for the rate. Only the kernel has compared the cores, and it keeps
    /// time by the counter only if they agree.
    pub(super) fn is_trusted() -> bool {
        __cpuid(HIGHEST_EXTENDED_LEAF).eax >= POWER_MANAGEMENT_LEAF
            && __cpuid(POWER_MANAGEMENT_LEAF).edx & INVARIANT_TSC != 0
            && std::fs::read_to_string(CLOCKSOURCE).is_ok_and(|name| name.trim() == "tsc")
    }

    #[inline]
    pub(super) fn read() -> u64 {
        // SAFETY: every x86-64 processor has `rdtsc`, and it touches no memory.
        unsafe { _rdtsc() }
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
}
