//! A minimax search of Connect Four that forks at every position, down to the last move.
//!
//! It does not prune, so every contender visits the same positions.

use std::hint::black_box;
use std::sync::OnceLock;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

const COLUMNS: u32 = 7;
const ROWS: u32 = 6;
/// A spare bit tops each column, so that no line runs on into the next one.
const COLUMN_BITS: u32 = ROWS + 1;
/// The distances between neighbouring bits: up, across, and along both diagonals.
const DIRECTIONS: [u32; 4] = [1, COLUMN_BITS, COLUMN_BITS - 1, COLUMN_BITS + 1];
const LOSS: i32 = -1_000;

/// Searches the opening position to a fixed depth.
#[derive(Debug)]
pub struct GameTree {
    depth: u32,
    expected: OnceLock<Evaluation>,
}

/// What a search found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evaluation {
    /// For the player to move.
    score: i32,
    positions: u64,
}

impl GameTree {
    /// Seven moves deep at scale 1.
    pub fn new(scale: Scale) -> Self {
        Self {
            depth: scale.depth(7, COLUMNS.into()),
            expected: OnceLock::new(),
        }
    }
}

impl Workload for GameTree {
    type Data = Evaluation;

    fn name(&self) -> &'static str {
        "game-tree"
    }

    fn about(&self) -> String {
        format!(
            "Connect Four, {} moves deep by joins, no cutoff",
            self.depth
        )
    }

    fn prepare(&self) -> Evaluation {
        Evaluation::default()
    }

    fn check(&self, found: Evaluation) -> Result<u64> {
        let expected = (self.expected).get_or_init(|| search_serially(Board::EMPTY, self.depth));
        expect_equal(found, *expected)?;
        Ok(found.positions)
    }
}

impl<F: Fork> RunOn<F> for GameTree {
    fn run(&self, runtime: &F, found: &mut Evaluation) {
        *found = runtime.install(|cx| search::<F>(cx, black_box(Board::EMPTY), self.depth));
    }
}

fn search<F: Fork>(cx: &mut F::Context<'_>, board: Board, depth: u32) -> Evaluation {
    if depth == 0 || board.is_over() {
        return board.evaluate();
    }
    let (mut children, mut count) = ([board; COLUMNS as usize], 0);
    for child in board.children() {
        children[count] = child;
        count += 1;
    }
    search_all::<F>(cx, &children[..count], depth - 1).for_parent()
}

fn search_all<F: Fork>(cx: &mut F::Context<'_>, boards: &[Board], depth: u32) -> Evaluation {
    if let [board] = boards {
        return search::<F>(cx, *board, depth);
    }
    let (left, right) = boards.split_at(boards.len() / 2);
    let (left, right) = F::join(
        cx,
        |cx| search_all::<F>(cx, left, depth),
        |cx| search_all::<F>(cx, right, depth),
    );
    left.merge(right)
}

fn search_serially(board: Board, depth: u32) -> Evaluation {
    if depth == 0 || board.is_over() {
        return board.evaluate();
    }
    (board.children())
        .map(|child| search_serially(child, depth - 1))
        .reduce(Evaluation::merge)
        .expect("a game that is not over has a move")
        .for_parent()
}

impl Evaluation {
    /// Scores are for the player to move, so the parent picks the sibling with the lower score.
    fn merge(self, sibling: Self) -> Self {
        Self {
            score: self.score.min(sibling.score),
            positions: self.positions + sibling.positions,
        }
    }

    fn for_parent(self) -> Self {
        Self {
            score: -self.score,
            positions: self.positions + 1,
        }
    }
}

/// The discs of the player to move and of the opponent, a bit for each square.
#[derive(Clone, Copy)]
struct Board {
    own: u64,
    opponent: u64,
}

impl Board {
    const EMPTY: Self = Self {
        own: 0,
        opponent: 0,
    };

    /// The position after each legal move.
    fn children(self) -> impl Iterator<Item = Self> {
        let taken = self.own | self.opponent;
        (0..COLUMNS).filter_map(move |column| {
            let bottom = column * COLUMN_BITS;
            let height = (taken >> bottom).trailing_ones();
            (height < ROWS).then(|| Self {
                own: self.opponent,
                opponent: self.own | 1 << (bottom + height),
            })
        })
    }

    fn is_lost(self) -> bool {
        let has_four = |&direction| lines(self.opponent, direction, 4) != 0;
        DIRECTIONS.iter().any(has_four)
    }

    fn is_over(self) -> bool {
        self.is_lost() || (self.own | self.opponent).count_ones() == COLUMNS * ROWS
    }

    /// Short of a win, the player with more pairs of neighbouring discs is ahead.
    fn evaluate(self) -> Evaluation {
        let pairs = |discs| -> i32 {
            let count = |&direction| lines(discs, direction, 2).count_ones() as i32;
            DIRECTIONS.iter().map(count).sum()
        };
        let score = if self.is_lost() {
            LOSS
        } else {
            pairs(self.own) - pairs(self.opponent)
        };
        Evaluation {
            score,
            positions: 1,
        }
    }
}

/// The squares at which a line of `length` discs starts.
fn lines(discs: u64, direction: u32, length: u32) -> u64 {
    (1..length).fold(discs, |starts, step| starts & discs >> (step * direction))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(columns: &[usize]) -> Board {
        let play = |board: Board, &column| board.children().nth(column).unwrap();
        columns.iter().fold(Board::EMPTY, play)
    }

    #[test]
    fn only_a_full_column_limits_the_first_seven_moves() {
        let unlimited: u64 = (0..=7).map(|depth| 7_u64.pow(depth)).sum();
        assert_eq!(search_serially(Board::EMPTY, 7).positions, unlimited - 7);
    }

    #[test]
    fn the_search_finds_a_forced_win() {
        // Two discs in the bottom row with room on both sides: a third cannot be stopped.
        let board = after(&[2, 2, 3, 3]);
        assert!(search_serially(board, 2).score < -LOSS);
        assert_eq!(search_serially(board, 3).score, -LOSS);
    }
}
