//! Matrix multiplication: coarse, even jobs that are bound by arithmetic.

use anyhow::{Result, ensure};

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload};

/// Bands of up to this many rows are multiplied without forking.
const CUTOFF: usize = 4;

/// Multiplies two square matrices by halving the rows of the product.
#[derive(Debug)]
pub struct MatrixMultiply {
    side: usize,
}

/// Two factors and their product, row by row. The entries are small whole numbers, so sums are
/// exact in any order.
#[derive(Debug)]
pub struct Matrices {
    left: Vec<f64>,
    right: Vec<f64>,
    product: Vec<f64>,
}

impl MatrixMultiply {
    /// 512 by 512 at scale 1.
    pub fn new(scale: Scale) -> Self {
        let side = (512.0 * scale.factor().cbrt()).ceil() as usize;
        Self { side }
    }

    fn apply(&self, matrix: &[f64], vector: &[f64]) -> Vec<f64> {
        let dot = |row: &[f64]| row.iter().zip(vector).map(|(a, b)| a * b).sum();
        matrix.chunks(self.side).map(dot).collect()
    }
}

impl Workload for MatrixMultiply {
    type Data = Matrices;

    fn name(&self) -> &'static str {
        "matrix"
    }

    fn about(&self) -> String {
        format!("product of two {0} by {0} matrices", self.side)
    }

    fn prepare(&self) -> Matrices {
        let entries = self.side * self.side;
        Matrices {
            left: random_entries(1, entries),
            right: random_entries(2, entries),
            product: random_entries(3, entries),
        }
    }

    /// Freivalds' check: the product must do to a random vector what the factors do.
    fn check(&self, data: Matrices) -> Result<u64> {
        let vector = random_entries(4, self.side);
        let expected = self.apply(&data.left, &self.apply(&data.right, &vector));
        let is_right = self.apply(&data.product, &vector) == expected;
        ensure!(is_right, "wrong answer: not the product");
        Ok((self.side as u64).pow(3))
    }
}

impl<F: Fork> RunOn<F> for MatrixMultiply {
    fn run(&self, runtime: &F, data: &mut Matrices) {
        let (left, right, product) = (&data.left, &data.right, &mut data.product);
        runtime.install(|cx| multiply::<F>(cx, self.side, left, right, product));
    }
}

fn random_entries(seed: u64, count: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| random.u8(1..16).into()).collect()
}

fn multiply<F: Fork>(
    cx: &mut F::Context<'_>,
    side: usize,
    left: &[f64],
    right: &[f64],
    product: &mut [f64],
) {
    let rows = product.len() / side;
    if rows <= CUTOFF {
        return multiply_band(side, left, right, product);
    }
    let (left_top, left_bottom) = left.split_at(rows / 2 * side);
    let (top, bottom) = product.split_at_mut(rows / 2 * side);
    F::join(
        cx,
        |cx| multiply::<F>(cx, side, left_top, right, top),
        |cx| multiply::<F>(cx, side, left_bottom, right, bottom),
    );
}

/// Never inlined, so that every contender runs the same machine code.
#[inline(never)]
fn multiply_band(side: usize, left: &[f64], right: &[f64], product: &mut [f64]) {
    product.fill(0.0);
    for (inner, right_row) in right.chunks(side).enumerate() {
        for (left_row, product_row) in left.chunks(side).zip(product.chunks_mut(side)) {
            let factor = left_row[inner];
            for (entry, term) in product_row.iter_mut().zip(right_row) {
                *entry += factor * term;
            }
        }
    }
}
