//! Sends requests at random times, whether or not earlier ones are done, and checks the answers.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::files::File;

pub struct Response {
    pub is_large: bool,
    /// From the planned arrival, so a stall is charged to every request that it delays.
    pub time: Duration,
    /// From when it was really sent. With every core busy, the sender has to wait for one.
    pub time_in_pool: Duration,
}

/// Asks for every file `repeats` times, at `rate` requests a second. At an infinite rate all arrive at
/// once. The seed decides the order and the arrivals.
pub fn request(files: &'static [File], repeats: usize, rate: f64, seed: u64) -> Vec<Response> {
    let mut rng = Rng::with_seed(seed);
    let count = files.len() * repeats;
    let mut order = Vec::from_iter(files.iter().cycle().take(count));
    rng.shuffle(&mut order);
    // Given their number, the arrivals of a Poisson process are independent and uniform.
    let length = Duration::from_secs_f64(count as f64 / rate);
    let mut arrivals = Vec::from_iter((0..count).map(|_| length.mul_f64(rng.f64())));
    arrivals.sort();

    let (sender, answers) = mpsc::channel();
    let start = Instant::now();
    for (file, arrival) in order.into_iter().zip(arrivals) {
        // Spinning would be more punctual, but would take a core from the workers.
        thread::sleep(arrival.saturating_sub(start.elapsed()));
        let (sender, sent) = (sender.clone(), Instant::now());
        file.work.submit(&file.contents, move |hash| {
            let time = start.elapsed().saturating_sub(arrival);
            sender.send((file, hash, time, sent.elapsed())).unwrap();
        });
    }
    drop(sender);

    let responses = Vec::from_iter(answers.into_iter().map(|(file, hash, time, time_in_pool)| {
        file.check(hash);
        let is_large = file.is_large;
        Response {
            is_large,
            time,
            time_in_pool,
        }
    }));
    assert_eq!(responses.len(), count, "a request got no answer");
    responses
}
