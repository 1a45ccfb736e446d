//! What the stand-in's caller may have turned on. None of it may change what a rayon program does.

use fastrand::Rng;
use std::env;
use ts_scheduler::{CancelToken, Priority, with_priority};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Setting {
    Token,
    CancelledToken,
    CancelledCooperativeToken,
    Priority(Priority),
}

impl Setting {
    pub(crate) fn random(rng: &mut Rng, with_priorities: bool) -> Self {
        let all = [
            Self::Token,
            Self::CancelledToken,
            Self::CancelledToken,
            Self::CancelledCooperativeToken,
            Self::Priority(Priority::Low),
            Self::Priority(Priority::High),
        ];
        all[rng.usize(..all.len() - if with_priorities { 0 } else { 2 })]
    }

    pub(crate) fn around<R>(self, body: impl FnOnce() -> R) -> R {
        let token = match self {
            Self::Priority(priority) => return with_priority(priority, body),
            Self::CancelledCooperativeToken => CancelToken::cooperative(),
            Self::Token | Self::CancelledToken => CancelToken::new(),
        };
        let (mut body, mut result) = (Some(body), None);
        let outcome = token.run(|| {
            if !matches!(self, Self::Token) {
                token.cancel();
            }
            result = body.take().map(|body| body());
        });
        match body {
            // Inside a cancelled token, `run` calls nothing.
            Some(body) => body(),
            None => result.unwrap_or_else(|| panic!("the stand-in has unwound: {outcome:?}")),
        }
    }
}

/// For the pools that are built from now on. Rayon's builder has no method for it.
pub(crate) fn set_time_slice(micros: Option<u32>) {
    // SAFETY: this process reads its environment only through the standard library, which takes a lock.
    unsafe { env::set_var("TS_TIME_SLICE_US", micros.unwrap_or(0).to_string()) };
}
