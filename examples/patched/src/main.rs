//! Draws the Mandelbrot set with an equalised histogram: `cargo run --release > mandelbrot.pgm`.
//!
//! Nothing here knows of ts-scheduler. The `[patch]` section in `Cargo.toml` puts it all there.

use image::codecs::pnm::{PnmEncoder, PnmSubtype, SampleEncoding};
use image::{GrayImage, ImageBuffer, ImageResult, Luma};
use rayon::prelude::*;
use std::io;

const SIDE: u32 = 400;
const MAX_STEPS: u16 = 250;

/// How many steps the pixel's point takes to leave the circle of radius 2.
fn escape_time(x: u32, y: u32) -> u16 {
    let scale = |pixel| 3.0 * f64::from(pixel) / f64::from(SIDE);
    let (c_re, c_im) = (scale(x) - 2.2, scale(y) - 1.5);
    let (mut re, mut im) = (0.0, 0.0);
    (0..MAX_STEPS)
        .find(|_| {
            (re, im) = (re * re - im * im + c_re, 2.0 * re * im + c_im);
            re * re + im * im > 4.0
        })
        .unwrap_or(MAX_STEPS)
}

fn main() -> ImageResult<()> {
    // The image crate's `rayon` feature.
    let times = ImageBuffer::from_par_fn(SIDE, SIDE, |x, y| Luma([escape_time(x, y)]));

    let mut sorted = times.to_vec();
    sorted.par_sort();

    // A pixel is as bright as the share of pixels that took longer.
    let shade = |time: &u16| {
        let slower = sorted.len() - sorted.partition_point(|other| other <= time);
        (255 * slower / sorted.len()) as u8
    };
    let shades = times.par_iter().map(shade).collect();
    let picture = GrayImage::from_vec(SIDE, SIDE, shades).expect("a shade for each pixel");

    let format = PnmSubtype::Graymap(SampleEncoding::Binary);
    picture.write_with_encoder(PnmEncoder::new(io::stdout().lock()).with_subtype(format))
}
