//! A pool's statistics in Prometheus's text format.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};
use ts_scheduler::{Priority, Stats, ThreadKind, ThreadState};

/// The page for one scrape.
pub fn to_text(stats: &Stats) -> Result<String> {
    let page = Page(Registry::new_custom(Some("ts".to_owned()), None)?);
    for (name, help, count) in [
        (
            "jobs_total",
            "Closures started and futures polled by workers",
            stats.total.jobs_run,
        ),
        (
            "steals_total",
            "Jobs taken from another worker",
            stats.total.steals,
        ),
        (
            "gave_way_total",
            "Times that a job let more urgent work go first",
            stats.total.gave_way,
        ),
    ] {
        page.counter(name, help, &[])?
            .with_label_values(NO_LABELS)
            .inc_by(count as f64);
    }
    for (name, help, count) in [
        (
            "queued_jobs",
            "Jobs that are ready and have not started",
            stats.queued,
        ),
        (
            "queued_calls",
            "Blocking calls that wait for a thread",
            stats.queued_calls,
        ),
        (
            "live_futures",
            "Spawned futures that have not ended",
            stats.live_futures,
        ),
        (
            "tokio_tasks",
            "Tasks of tokio's that have not ended",
            stats.tokio_tasks,
        ),
    ] {
        page.gauge(name, help, &[])?
            .with_label_values(NO_LABELS)
            .set(count as f64);
    }

    let oldest = page.gauge(
        "oldest_wait_seconds",
        "The age of the oldest queued job",
        &["priority"],
    )?;
    for priority in [Priority::Low, Priority::Normal, Priority::High] {
        let wait = stats.oldest_wait_of(priority).unwrap_or_default();
        oldest
            .with_label_values(&[format!("{priority:?}")])
            .set(wait.as_secs_f64());
    }

    let threads = page.gauge("threads", "The pool's threads", &["kind", "state"])?;
    let busy = page.counter(
        "worker_busy_seconds_total",
        "Time spent in jobs",
        &["worker"],
    )?;
    for thread in &stats.threads {
        let labels = [
            format!("{:?}", thread.kind),
            format!("{:?}", thread.current.state),
        ];
        threads.with_label_values(&labels).inc();
        // Other threads come and go, and each would leave a series behind.
        if thread.kind == ThreadKind::Worker {
            busy.with_label_values(&[thread.index.to_string()])
                .inc_by(thread.busy.as_secs_f64());
        }
    }
    let longest = page.gauge(
        "longest_job_seconds",
        "The age of the oldest job on any thread",
        &[],
    )?;
    longest
        .with_label_values(NO_LABELS)
        .set(longest_job(stats).as_secs_f64());
    TextEncoder::new().encode_to_string(&page.0.gather())
}

/// For how long the oldest job on any thread's stack has been there.
pub fn longest_job(stats: &Stats) -> std::time::Duration {
    let lowest =
        (stats.threads.iter()).map(|thread| thread.below.first().unwrap_or(&thread.current));
    let jobs = lowest.filter(|activity| activity.state != ThreadState::Idle);
    jobs.map(|job| job.elapsed).max().unwrap_or_default()
}

const NO_LABELS: &[&str] = &[];

struct Page(Registry);

impl Page {
    fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        let gauge = GaugeVec::new(Opts::new(name, help), labels)?;
        self.0.register(Box::new(gauge.clone()))?;
        Ok(gauge)
    }

    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<CounterVec> {
        let counter = CounterVec::new(Opts::new(name, help), labels)?;
        self.0.register(Box::new(counter.clone()))?;
        Ok(counter)
    }
}
