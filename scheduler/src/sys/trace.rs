//! A record of what each thread did. Without the `trace` feature it compiles to nothing.

use crate::policy::Priority;
use std::panic::Location;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "trace"), expect(dead_code))]
pub(crate) enum Event {
    Closure(Priority),
    /// With the place of its spawn.
    Poll(Priority, &'static Location<'static>),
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
        /// The spans that have not ended, in the order that they began.
        open: Vec<Record>,
    }

    #[derive(Clone, Copy)]
    struct Record {
        event: Event,
        thread: usize,
        start: u64,
        end: End,
    }

    #[derive(Clone, Copy)]
    enum End {
        /// The event has no length.
        None,
        At(u64),
        Unfinished,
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
            self.begin(thread, event);
            let result = body();
            self.end(thread);
            result
        }

        fn begin(&self, thread: usize, event: Event) {
            let record = self.record(thread, event, End::Unfinished);
            self.buffer(thread).lock().open.push(record);
        }

        fn end(&self, thread: usize) {
            let end = End::At(self.time.now());
            let mut buffer = self.buffer(thread).lock();
            if let Some(place) = buffer.open.iter().rposition(|open| open.thread == thread) {
                let record = buffer.open.remove(place);
                buffer.push(Record { end, ..record });
            }
        }

        pub(crate) fn mark(&self, thread: usize, event: Event) {
            let record = self.record(thread, event, End::None);
            self.buffer(thread).lock().push(record);
        }

        fn record(&self, thread: usize, event: Event, end: End) -> Record {
            let start = self.time.now();
            Record {
                event,
                thread,
                start,
                end,
            }
        }

        fn buffer(&self, thread: usize) -> &Mutex<Buffer> {
            &self.buffers[thread.min(self.workers)]
        }

        pub(crate) fn write(&self, out: impl Write) -> io::Result<()> {
            let buffers: Vec<Buffer> = self.buffers.iter().map(|b| b.lock().copy()).collect();
            let overwritten: u64 = buffers.iter().map(|buffer| buffer.overwritten).sum();
            let now = self.time.now();
            let all = buffers.iter().flat_map(|b| &b.records);
            let mut records: Vec<Record> = all.copied().collect();
            // Viewers want an enclosing span before those inside it.
            records.sort_by_key(|record| (record.start, std::cmp::Reverse(record.end(now))));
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
                .chain(records.into_iter().map(|record| record.to_json(now)))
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

    impl Buffer {
        /// The spans that have not ended count towards the capacity of what is written.
        fn copy(&self) -> Self {
            let mut copy = Self {
                open: Vec::new(),
                ..self.clone()
            };
            self.open.iter().for_each(|&record| copy.push(record));
            copy
        }

        fn push(&mut self, record: Record) {
            if self.records.len() == CAPACITY {
                self.records.pop_front();
                self.overwritten += 1;
            }
            self.records.push_back(record);
        }
    }

    impl Record {
        fn end(self, now: u64) -> Option<u64> {
            match self.end {
                End::None => None,
                End::At(end) => Some(end),
                End::Unfinished => Some(now),
            }
        }

        fn to_json(self, now: u64) -> Value {
            let name = match self.event {
                Event::Closure(_) => "closure",
                Event::Poll(..) => "poll",
                Event::BlockingCall => "blocking call",
                Event::GiveWay => "give way",
                Event::Wait => "wait",
                Event::Park => "park",
                Event::Steal => "steal",
                Event::Elimination => "elimination",
            };
            let micros = |nanos: u64| nanos as f64 / 1000.0;
            let (tid, ts) = (self.thread + 1, micros(self.start));
            match self
                .end(now)
                .map(|end| micros(end.saturating_sub(self.start)))
            {
                Some(dur) => {
                    let mut span = json!({"ph": "X", "name": name, "pid": 1, "tid": tid, "ts": ts, "dur": dur});
                    if let Event::Closure(priority) | Event::Poll(priority, _) = self.event {
                        span["args"] = json!({"priority": priority.name()});
                    }
                    if let Event::Poll(_, at) = self.event {
                        span["args"]["spawned at"] = format!("{}:{}", at.file(), at.line()).into();
                    }
                    if let End::Unfinished = self.end {
                        span["args"]["unfinished"] = true.into();
                    }
                    span
                }
                None => json!({"ph": "i", "s": "t", "name": name, "pid": 1, "tid": tid, "ts": ts}),
            }
        }
    }
}
