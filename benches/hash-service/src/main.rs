//! Prints a line for each figure of the service: its name, and a time in nanoseconds.

mod clients;
mod files;
mod service;

use std::env;
use std::num::NonZeroU32;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clients::Response;
use files::File;
use service::Work;

const USAGE: &str = "\
usage: hash-service RATE SEED [WORK]    measure, with RATE requests a second
       hash-service capacity [WORK]     print the rate that would keep every worker busy
WORK is hash, which is the default, resize or loop.";

/// How often each file is requested: 4,000 requests at random times, and 1,000 at once.
const SPREAD_REPEATS: usize = 20;
const BURST_REPEATS: usize = 5;
const SAMPLES: usize = 9;

fn main() -> ExitCode {
    let mut arguments = Vec::from_iter(env::args().skip(1));
    let named = arguments.last().and_then(|name| name.parse().ok());
    let work = named.inspect(|_| _ = arguments.pop()).unwrap_or(Work::Hash);
    match &arguments[..] {
        [word] if word == "capacity" => println!("{:.0}", capacity(&files::all(work))),
        [rate, seed] if let (Ok(rate), Ok(seed)) = (rate.parse(), seed.parse()) => {
            let files = files::all(work).leak();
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

/// From the speed of one thread, so it favours neither core.
fn capacity(files: &[File]) -> f64 {
    let pool = files::one_thread();
    let time = median_time(|| {
        for file in files {
            file.check(files::answer_alone(&pool, file.work, &file.contents));
        }
    });
    (files.len() * rayon_core::current_num_threads()) as f64 / time.as_secs_f64()
}

fn response_times(files: &'static [File], rate: NonZeroU32, seed: u64) {
    let responses = clients::request(files, SPREAD_REPEATS, rate.get().into(), seed);
    let percentile = |is_large, percent: usize, time: fn(&Response) -> Duration| {
        let mut times = Vec::from_iter(
            responses
                .iter()
                .filter(|r| r.is_large == is_large)
                .map(time),
        );
        times.sort();
        times[(times.len() * percent).div_ceil(100) - 1]
    };
    print("small-median", percentile(false, 50, |r| r.time));
    print("small-p99", percentile(false, 99, |r| r.time));
    print(
        "small-p99-in-pool",
        percentile(false, 99, |r| r.time_in_pool),
    );
    print("large-median", percentile(true, 50, |r| r.time));
    print("large-longest", percentile(true, 100, |r| r.time));
}

fn throughput(files: &'static [File], seed: u64) {
    let responses = clients::request(files, BURST_REPEATS, f64::INFINITY, seed);
    let last = responses.iter().map(|response| response.time).max();
    print(
        &format!("{}-requests-at-once", responses.len()),
        last.unwrap(),
    );

    let largest = files.iter().max_by_key(|file| file.contents.len()).unwrap();
    let time = median_time(|| largest.check(largest.work.answer(&largest.contents)));
    match largest.work {
        Work::Hash => print(&format!("{}-MiB-alone", largest.contents.len() >> 20), time),
        _ => print("largest-alone", time),
    }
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
