//! Runs random programs on the published rayon-core and on the stand-in, and compares what they did.
//!
//! `TS_DIFFERENTIAL_SECONDS` says how long it runs, 3 by default; with 0 it runs one program.
//! `TS_DIFFERENTIAL_SEED` is the first program's seed. A seed fixes the program, but not the
//! interleaving.
//!
//! - [`program`] is the language, and [`generator`] says why its programs finish on rayon.
//! - `interpreter` runs a program. It is compiled once for each core.
//! - [`setting`] has the tokens, priorities and time slice, which only the stand-in gets.
//! - [`record`] is what a run leaves to compare, and [`shrink`] makes a failing program small.
#![cfg(not(ts_loom))]
#![expect(clippy::duplicate_mod, reason = "one interpreter serves both cores")]

mod generator;
mod print;
mod program;
mod record;
mod setting;
mod shrink;
mod site;

#[path = "."]
mod published {
    use published_core as api;

    fn within<R>(_: crate::setting::Setting, body: impl FnOnce() -> R) -> R {
        body()
    }

    pub(crate) mod interpreter;
}

#[path = "."]
mod stand_in {
    use rayon_core as api;

    fn within<R>(setting: crate::setting::Setting, body: impl FnOnce() -> R) -> R {
        setting.around(body)
    }

    pub(crate) mod interpreter;
}

use program::Program;
use record::Outcome;
use std::env;
use std::time::{Duration, Instant};
use testkit::Watchdog;

const SEED: &str = "TS_DIFFERENTIAL_SEED";
const SECONDS: &str = "TS_DIFFERENTIAL_SECONDS";

#[test]
fn the_stand_in_does_what_rayon_does() {
    let first = setting(SEED).unwrap_or_else(|| fastrand::u64(..1 << 48));
    let end = Instant::now() + Duration::from_secs(setting(SECONDS).unwrap_or(3));
    for seed in first.. {
        let program = generator::generate(seed);
        if let Some(difference) = compare(seed, &program) {
            let (program, difference) =
                shrink::shrink(program, difference, |smaller| compare(seed, smaller));
            panic!("{SEED}={seed}, shrunk to\n{program}\n{difference}");
        }
        if Instant::now() >= end {
            return println!("seeds {first} to {seed}");
        }
    }
}

/// Says how the two cores differ on `program`, if they do. Aborts if either hangs.
fn compare(seed: u64, program: &Program) -> Option<String> {
    let watched = |core: &str, run: fn(&Program) -> Outcome| {
        let label = format!("{SEED}={seed}\n{program}\n{core}");
        let _watchdog = Watchdog::new(label, Duration::from_secs(60));
        run(program)
    };
    let expected = watched("the published rayon-core", published::interpreter::run);
    setting::set_time_slice(program.time_slice_micros);
    let actual = watched("the stand-in", stand_in::interpreter::run);
    expected.difference(&actual)
}

fn setting(name: &str) -> Option<u64> {
    let number = env::var(name).ok()?.parse();
    Some(number.unwrap_or_else(|_| panic!("{name} must be a whole number")))
}
