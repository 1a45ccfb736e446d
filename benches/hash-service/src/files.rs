//! The files that clients ask the service to hash, and their right hashes.

use blake3::Hash;
use fastrand::Rng;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// blake3 advises rayon only from 128 KiB on.
const SMALL_SIZES: [usize; 4] = [128 * KIB, 256 * KIB, 512 * KIB, MIB];
const LARGE_SIZES: [usize; 4] = [16 * MIB, 32 * MIB, 64 * MIB, 128 * MIB];
const SMALL_FOR_EACH_LARGE: usize = 49;

pub struct File {
    pub contents: Vec<u8>,
    pub is_large: bool,
    hash: Hash,
}

impl File {
    fn random(size: usize, is_large: bool, rng: &mut Rng) -> Self {
        let mut contents = vec![0; size];
        rng.fill(&mut contents);
        // On this thread alone, so no scheduler has a part in it.
        let hash = blake3::hash(&contents);
        Self {
            contents,
            is_large,
            hash,
        }
    }

    pub fn check(&self, answer: Hash) {
        assert_eq!(answer, self.hash, "a wrong hash");
    }
}

/// The same files in every process. 2% of them are large, and hold 72% of the bytes.
pub fn all() -> Vec<File> {
    let mut rng = Rng::with_seed(0);
    let small = SMALL_SIZES.repeat(SMALL_FOR_EACH_LARGE).into_iter();
    (small.map(|size| (size, false)))
        .chain(LARGE_SIZES.map(|size| (size, true)))
        .map(|(size, is_large)| File::random(size, is_large, &mut rng))
        .collect()
}
