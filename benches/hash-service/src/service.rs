//! The programs under test. They know only rayon and crates that use it.

use std::str::FromStr;

use blake3::{Hash, Hasher};
use rayon::prelude::*;
use resize::{Pixel, Type};
use rgb::FromSlice;

/// What the service does to a file. It answers with a hash.
#[derive(Clone, Copy)]
pub enum Work {
    /// blake3 forks by recursive joins, down to a few kilobytes.
    Hash,
    /// Shrinks a square picture of grey bytes, in two of rayon's loops.
    Resize,
    /// One `par_iter` over the bytes.
    Loop,
}

impl Work {
    /// Works on rayon's global pool, and passes the answer to `respond`.
    pub fn submit(self, contents: &'static [u8], respond: impl FnOnce(Hash) + Send + 'static) {
        rayon::spawn(move || respond(self.answer(contents)));
    }

    pub fn answer(self, contents: &[u8]) -> Hash {
        match self {
            Self::Hash => Hasher::new().update_rayon(contents).finalize(),
            Self::Resize => blake3::hash(&thumbnail(contents)),
            Self::Loop => {
                blake3::hash(&contents.par_iter().map(scramble).sum::<u64>().to_le_bytes())
            }
        }
    }
}

fn thumbnail(picture: &[u8]) -> Vec<u8> {
    let (from, to) = (picture.len().isqrt(), picture.len().isqrt() / 4);
    let mut small = vec![0; to * to];
    resize::new(from, from, to, to, Pixel::Gray8, Type::Lanczos3)
        .and_then(|mut resizer| resizer.resize(picture.as_gray(), small.as_gray_mut()))
        .expect("the sizes fit");
    small
}

/// About 100 ns on one core of an AMD EPYC.
fn scramble(byte: &u8) -> u64 {
    let step = |number: u64, _| (number ^ number >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (0..72).fold(u64::from(*byte), step) >> 32
}

impl FromStr for Work {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        match name {
            "hash" => Ok(Self::Hash),
            "resize" => Ok(Self::Resize),
            "loop" => Ok(Self::Loop),
            _ => Err(()),
        }
    }
}
