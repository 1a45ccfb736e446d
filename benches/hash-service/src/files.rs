//! The files that clients ask the service to work on, and their right answers.

use blake3::Hash;
use fastrand::Rng;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::service::Work;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

const SMALL_FOR_EACH_LARGE: usize = 49;

pub struct File {
    pub contents: Vec<u8>,
    pub is_large: bool,
    pub work: Work,
    answer: Hash,
}

/// Four small sizes and four large ones.
fn sizes(work: Work) -> [[usize; 4]; 2] {
    match work {
        // blake3 advises rayon only from 128 KiB on.
        Work::Hash => [
            [128, 256, 512, 1024].map(|n| n * KIB),
            [16, 32, 64, 128].map(|n| n * MIB),
        ],
        Work::Resize => {
            [[128, 192, 256, 320], [1536, 2048, 2560, 3072]].map(|sides| sides.map(|n| n * n))
        }
        // 400 µs and 40 ms.
        Work::Loop => [[4 * KIB; 4], [400 * KIB; 4]],
    }
}

impl File {
    pub fn check(&self, answer: Hash) {
        assert_eq!(answer, self.answer, "a wrong answer");
    }
}

/// For work in which no scheduler has a choice.
pub fn one_thread() -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(1).build().unwrap()
}

/// The answer of one thread. Only blake3 can do without a pool.
pub fn answer_alone(pool: &ThreadPool, work: Work, contents: &[u8]) -> Hash {
    match work {
        Work::Hash => blake3::hash(contents),
        _ => pool.install(|| work.answer(contents)),
    }
}

/// The same files in every process. 2% of them are large, and hold about 70% of the bytes.
pub fn all(work: Work) -> Vec<File> {
    let ([small, large], mut rng, pool) = (sizes(work), Rng::with_seed(0), one_thread());
    let random = |(size, is_large)| {
        let mut contents = vec![0; size];
        rng.fill(&mut contents);
        let answer = answer_alone(&pool, work, &contents);
        File {
            contents,
            is_large,
            work,
            answer,
        }
    };
    let small = small.repeat(SMALL_FOR_EACH_LARGE).into_iter();
    (small.map(|size| (size, false)))
        .chain(large.map(|size| (size, true)))
        .map(random)
        .collect()
}
