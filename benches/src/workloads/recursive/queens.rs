//! N-queens with no cutoff: small jobs in an irregular tree.

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// The number of solutions on each size of board, from 0 (OEIS A000170).
const SOLUTIONS: [u64; 17] = [
    1, 1, 0, 0, 2, 10, 4, 40, 92, 352, 724, 2_680, 14_200, 73_712, 365_596, 2_279_184, 14_772_512,
];

/// Counts the ways to place n queens.
#[derive(Debug)]
pub struct Queens {
    n: u32,
}

impl Queens {
    /// 12 queens at scale 1.
    pub fn new(scale: Scale) -> Self {
        let n = scale.depth(12, 5.5).min(SOLUTIONS.len() as u32 - 1);
        Self { n }
    }
}

impl Workload for Queens {
    type Data = u64;

    fn name(&self) -> &'static str {
        "queens"
    }

    fn about(&self) -> String {
        format!("{} queens by joins, no cutoff", self.n)
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, solutions: u64) -> Result<u64> {
        expect_equal(solutions, SOLUTIONS[self.n as usize])?;
        Ok(solutions)
    }
}

impl<F: Fork> RunOn<F> for Queens {
    fn run(&self, runtime: &F, solutions: &mut u64) {
        let board = Board {
            free_columns: (1 << self.n) - 1,
            rising: 0,
            falling: 0,
        };
        *solutions = runtime.install(|cx| count::<F>(cx, board, board.safe_squares()));
    }
}

/// What the queens so far leave of the next row, a bit for each column.
#[derive(Clone, Copy)]
struct Board {
    free_columns: u32,
    rising: u32,
    falling: u32,
}

impl Board {
    fn safe_squares(self) -> u32 {
        self.free_columns & !(self.rising | self.falling)
    }

    fn place(self, square: u32) -> Self {
        Self {
            free_columns: self.free_columns & !square,
            rising: (self.rising | square) << 1,
            falling: (self.falling | square) >> 1,
        }
    }
}

/// The solutions whose next queen stands on one of `squares`.
fn count<F: Fork>(cx: &mut F::Context<'_>, board: Board, squares: u32) -> u64 {
    if squares == 0 {
        return (board.free_columns == 0).into();
    }
    let others = squares & (squares - 1);
    let next = board.place(squares ^ others);
    if others == 0 {
        return count::<F>(cx, next, next.safe_squares());
    }
    let (here, elsewhere) = F::join(
        cx,
        |cx| count::<F>(cx, next, next.safe_squares()),
        |cx| count::<F>(cx, board, others),
    );
    here + elsewhere
}
