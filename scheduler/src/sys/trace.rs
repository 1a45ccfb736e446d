//! A record of what each thread did. Without the `trace` feature it compiles to nothing.

#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "trace"), expect(dead_code))]
pub(crate) enum Event {
    /// With the name of its priority.
    Closure(&'static str),
    Poll(&'static str),
    GiveWay,
    BlockingCall,
    Wait,
    Park,
    Steal,
    Elimination,
}

#[cfg(not(feature = "trace"))]
pub(crate) use off::Trace;
#[cfg(feature = "trace")]
pub(crate) use on::Trace;

#[cfg(not(feature = "trace"))]
mod off {
    use super::Event;

    pub(crate) struct Trace;

    impl Trace {
        pub(crate) fn new(_workers: usize) -> Self {
            Self
        }

        pub(crate) fn name(&self, _worker: usize, _name: &str) {}

        #[inline(always)]
        pub(crate) fn span<R>(&self, _thread: usize, _: Event, body: impl FnOnce() -> R) -> R {
            body()
        }

        #[inline(always)]
        pub(crate) fn mark(&self, _thread: usize, _: Event) {}
    }
}

#[cfg(feature = "trace")]
mod on {
    use super::Event;
    use crate::sys::sync::Mutex;
    use crossbeam_utils::CachePadded;
    use serde_json::{Value, json};
    use std::collections::{BTreeSet, VecDeque};
    use std::io::{self, BufWriter, Write};
    use tscore::time::{MachineTime, TimeSource};

    /// The latest records that each buffer keeps: 3.5 MiB.
    const CAPACITY: usize = 1 << 16;

    /// Threads are numbered by worker index, and other threads from there on.
    pub(crate) struct Trace {
        time: MachineTime,
        workers: usize,
        /// One for each worker, and a last one for all standby threads.
        buffers: Box<[CachePadded<Mutex<Buffer>>]>,
    }

    #[derive(Clone, Default)]
    struct Buffer {
        name: Option<String>,
        records: VecDeque<Record>,
        overwritten: u64,
    }

    #[derive(Clone, Copy)]
    struct Record {
        event: Event,
        thread: usize,
        start: u64,
        end: Option<u64>,
    }

    impl Trace {
        pub(crate) fn new(workers: usize) -> Self {
            Self {
                time: MachineTime::new(),
                workers,
                buffers: (0..=workers).map(|_| CachePadded::default()).collect(),
            }
        }

        pub(crate) fn name(&self, worker: usize, name: &str) {
            self.buffers[worker].lock().name = Some(name.to_owned());
        }

        pub(crate) fn span<R>(&self, thread: usize, event: Event, body: impl FnOnce() -> R) -> R {
            let start = self.time.now();
            let result = body();
            let end = Some(self.time.now());
            self.record(Record {
                event,
                thread,
                start,
                end,
            });
            result
        }

        pub(crate) fn mark(&self, thread: usize, event: Event) {
            let start = self.time.now();
            self.record(Record {
                event,
                thread,
                start,
                end: None,
            });
        }

        fn record(&self, record: Record) {
            let mut buffer = self.buffers[record.thread.min(self.workers)].lock();
            if buffer.records.len() == CAPACITY {
                buffer.records.pop_front();
                buffer.overwritten += 1;
            }
            buffer.records.push_back(record);
        }

        pub(crate) fn write(&self, out: impl Write) -> io::Result<()> {
            let buffers: Vec<Buffer> = self.buffers.iter().map(|b| b.lock().clone()).collect();
            let overwritten: u64 = buffers.iter().map(|buffer| buffer.overwritten).sum();
            let mut records: Vec<Record> =
                buffers.iter().flat_map(|b| &b.records).copied().collect();
            // Viewers want an enclosing span before those inside it.
            records.sort_by_key(|record| (record.start, std::cmp::Reverse(record.end)));
            let recorded = records.iter().map(|record| record.thread);
            let threads: BTreeSet<usize> = (0..self.workers).chain(recorded).collect();
            let names = threads
                .into_iter()
                .map(|thread| self.name_event(thread, &buffers));

            let mut out = BufWriter::new(out);
            write!(
                out,
                r#"{{"otherData":{{"overwritten":{overwritten}}},"traceEvents":["#
            )?;
            for (index, event) in names
                .chain(records.into_iter().map(Record::to_json))
                .enumerate()
            {
                write!(out, "{}\n{event}", if index == 0 { "" } else { "," })?;
            }
            writeln!(out, "]}}")?;
            out.flush()
        }

        fn name_event(&self, thread: usize, buffers: &[Buffer]) -> Value {
            let name = match buffers[..self.workers].get(thread) {
                Some(buffer) => (buffer.name.clone()).unwrap_or_else(|| format!("worker {thread}")),
                None => "standby".to_owned(),
            };
            json!({"ph": "M", "name": "thread_name", "pid": 1, "tid": thread + 1, "args": {"name": name}})
        }
    }

    impl Record {
        fn to_json(self) -> Value {
            let name = match self.event {
                Event::Closure(_) => "closure",
                Event::Poll(_) => "poll",
                Event::BlockingCall => "blocking call",
                Event::GiveWay => "give way",
                Event::Wait => "wait",
                Event::Park => "park",
                Event::Steal => "steal",
                Event::Elimination => "elimination",
            };
            let micros = |nanos: u64| nanos as f64 / 1000.0;
            let (tid, ts) = (self.thread + 1, micros(self.start));
            match self.end.map(|end| micros(end.saturating_sub(self.start))) {
                Some(dur) => {
                    let mut span = json!({"ph": "X", "name": name, "pid": 1, "tid": tid, "ts": ts, "dur": dur});
                    if let Event::Closure(priority) | Event::Poll(priority) = self.event {
                        span["args"] = json!({"priority": priority});
                    }
                    span
                }
                None => json!({"ph": "i", "s": "t", "name": name, "pid": 1, "tid": tid, "ts": ts}),
            }
        }
    }
}
