//! The hardware and versions that results belong to.

use std::env::consts::{ARCH, OS};
use std::{fs, thread};

use serde::{Deserialize, Serialize};
use ts_scheduler::ThreadPoolBuilder;

/// The number of threads that this process can run at once.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Where results were measured.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Machine {
    /// The processor's name, or else its architecture.
    pub processor: String,
    /// The logical cores that the process may use. See [`cores`].
    pub cores: usize,
    /// The physical cores of the whole machine. Results of builds before this field have none.
    pub physical_cores: Option<usize>,
    /// The operating system and architecture.
    pub system: String,
    /// Whether our pools use heavy fences. Results of builds before this field do not say.
    pub heavy_fences: Option<bool>,
    /// Whether this is a release build. Times from any other mean little.
    pub release_build: bool,
    /// The compiler and the measured crates, each as "name version".
    pub versions: Vec<String>,
}

impl Machine {
    /// Describes this machine and this build.
    pub fn detect() -> Self {
        let system = match fs::read_to_string("/proc/sys/kernel/osrelease") {
            Ok(release) => format!("{OS} {}, {ARCH}", release.trim()),
            Err(_) => format!("{OS}, {ARCH}"),
        };
        Self {
            processor: processor().unwrap_or_else(|| ARCH.into()),
            cores: cores(),
            physical_cores: Some(num_cpus::get_physical()),
            system,
            heavy_fences: heavy_fences(),
            release_build: !cfg!(debug_assertions),
            versions: env!("TSBENCH_VERSIONS")
                .split(';')
                .map(Into::into)
                .collect(),
        }
    }
}

fn heavy_fences() -> Option<bool> {
    let pool = ThreadPoolBuilder::new().num_threads(1).build().ok()?;
    let are_used = pool.uses_heavy_fences();
    pool.shutdown();
    Some(are_used)
}

fn processor() -> Option<String> {
    let info = fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().into())
}
