//! Prints a line for each figure of the service: its name, and a time in nanoseconds.

mod clients;
mod files;
mod service;

use std::env;
use std::num::NonZeroU32;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use files::File;

const USAGE: &str = "\
usage: hash-service RATE SEED    measure, with RATE requests a second
       hash-service capacity     print the rate that would keep every worker busy";

/// How often each file is requested: 4,000 requests at random times, and 1,000 at once.
const SPREAD_REPEATS: usize = 20;
const BURST_REPEATS: usize = 5;
const SAMPLES: usize = 9;

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args().skip(1));
    match &arguments[..] {
        [word] if word == "capacity" => println!("{:.0}", capacity(&files::all())),
        [rate, seed] if let (Ok(rate), Ok(seed)) = (rate.parse(), seed.parse()) => {
            let files = files::all().leak();
            // Starts the pool and warms it up.
            clients::request(files, 1, f64::INFINITY, seed);
            response_times(files, rate, seed);
            throughput(files, seed);
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}

/// From the speed of one thread with no pool, so it favours neither core.
fn capacity(files: &[File]) -> f64 {
    let time = median_time(|| {
        for file in files {
            file.check(blake3::hash(&file.contents));
        }
    });
    (files.len() * rayon_core::current_num_threads()) as f64 / time.as_secs_f64()
}

fn response_times(files: &'static [File], rate: NonZeroU32, seed: u64) {
    let responses = clients::request(files, SPREAD_REPEATS, rate.get().into(), seed);
    for (name, is_large, percent) in [
        ("small-median", false, 50),
        ("small-p99", false, 99),
        ("large-median", true, 50),
        ("large-longest", true, 100),
    ] {
        let of_size = responses.iter().filter(|r| r.is_large == is_large);
        let mut times = Vec::from_iter(of_size.map(|response| response.time));
        times.sort();
        print(name, times[(times.len() * percent).div_ceil(100) - 1]);
    }
}

fn throughput(files: &'static [File], seed: u64) {
    let responses = clients::request(files, BURST_REPEATS, f64::INFINITY, seed);
    let last = responses.iter().map(|response| response.time).max();
    print(
        &format!("{}-requests-at-once", responses.len()),
        last.unwrap(),
    );

    let largest = files.iter().max_by_key(|file| file.contents.len()).unwrap();
    let time = median_time(|| largest.check(service::hash(&largest.contents)));
    print(&format!("{}-MiB-alone", largest.contents.len() >> 20), time);
}

fn median_time(work: impl Fn()) -> Duration {
    let mut times = [(); SAMPLES].map(|()| {
        let start = Instant::now();
        work();
        start.elapsed()
    });
    times.sort();
    times[SAMPLES / 2]
}

fn print(name: &str, time: Duration) {
    println!("{name} {}", time.as_nanos());
}
