//! The program under test. It knows only blake3 and rayon.

use blake3::{Hash, Hasher};

/// Hashes `contents` on rayon's global pool, and passes the hash to `respond`.
pub fn submit(contents: &'static [u8], respond: impl FnOnce(Hash) + Send + 'static) {
    rayon_core::spawn(move || respond(hash(contents)));
}

pub fn hash(contents: &[u8]) -> Hash {
    Hasher::new().update_rayon(contents).finalize()
}
