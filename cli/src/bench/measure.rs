//! Runs a script on several threads for a fixed time. The package in `benches/` shares this file.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;

use super::histogram::Histogram;
use super::workload::{Script, Step};

/// Calls between two looks at the phase.
const BATCH: usize = 256;

const WAITING: u8 = 0;
/// Untimed, while the scheduler spreads the threads and the processor's caches fill.
const LEADING_IN: u8 = 1;
const TIMED: u8 = 2;
const OVER: u8 = 3;

/// A cache, as a script sees it.
pub trait Subject: Sync {
    /// Makes one call, and counts it if it is a lookup.
    fn call(&self, step: Step, lookups: &mut Lookups);

    /// Makes these calls on this thread.
    #[inline(never)]
    fn play(&self, steps: &[Step]) -> Lookups {
        let mut lookups = Lookups::default();
        for &step in steps {
            self.call(step, &mut lookups);
        }
        lookups
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Lookups {
    pub hits: u64,
    pub misses: u64,
}

impl Lookups {
    pub fn add(&mut self, other: Self) {
        self.hits += other.hits;
        self.misses += other.misses;
    }

    pub fn hit_ratio(self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Throughput {
    /// A lookup and the insert after its miss are one call.
    pub calls: u64,
    pub lookups: Lookups,
    pub elapsed: Duration,
}

impl Throughput {
    pub fn per_second(self) -> f64 {
        self.calls as f64 / self.elapsed.as_secs_f64()
    }
}

/// Runs one cache through a script. Each run goes on where the last one stopped: starting over
/// would ask for keys that have just been inserted.
pub struct Runner<'a> {
    script: &'a Script,
    positions: Vec<usize>,
}

impl<'a> Runner<'a> {
    pub fn new(script: &'a Script) -> Self {
        Self { script, positions: Vec::new() }
    }

    pub fn throughput(
        &mut self,
        subject: &(impl Subject + ?Sized),
        threads: usize,
        duration: Duration,
    ) -> anyhow::Result<Throughput> {
        let (tallies, elapsed) =
            self.run(threads, duration, |steps, timed, tally: &mut Throughput| {
                let lookups = subject.play(steps);
                if timed {
                    tally.calls += steps.len() as u64;
                    tally.lookups.add(lookups);
                }
            })?;
        let mut total = Throughput { elapsed, ..Throughput::default() };
        for tally in tallies {
            total.calls += tally.calls;
            total.lookups.add(tally.lookups);
        }
        Ok(total)
    }

    /// Times every call. Each time includes one reading of the clock.
    pub fn latency(
        &mut self,
        subject: &(impl Subject + ?Sized),
        threads: usize,
        duration: Duration,
    ) -> anyhow::Result<Histogram> {
        let (histograms, _) =
            self.run(threads, duration, |steps, timed, times: &mut Histogram| {
                let mut last = Instant::now();
                for &step in steps {
                    subject.call(step, &mut Lookups::default());
                    let now = Instant::now();
                    if timed {
                        times.record((now - last).as_nanos() as u64);
                    }
                    last = now;
                }
            })?;
        let mut total = Histogram::default();
        histograms.into_iter().for_each(|times| total.merge(times));
        Ok(total)
    }

    /// Hands `work` batches of steps on each thread, and whether each is timed. Returns what each
    /// thread gathered, and how long the timed phase really took.
    fn run<T: Default + Send>(
        &mut self,
        threads: usize,
        duration: Duration,
        work: impl Fn(&[Step], bool, &mut T) + Sync,
    ) -> anyhow::Result<(Vec<T>, Duration)> {
        let script = self.script;
        let calls = script.steps.len();
        anyhow::ensure!(calls >= threads, "{calls} calls are too few for {threads} threads");
        self.positions.resize(threads, 0);
        let (phase, any_timed) = (&AtomicU8::new(WAITING), &AtomicBool::new(false));
        let repeat = &|part: &[Step], position: &mut usize| {
            let (mut gathered, mut next) = (T::default(), *position % part.len());
            while phase.load(Relaxed) == WAITING {
                thread::yield_now();
            }
            while let now @ (LEADING_IN | TIMED) = phase.load(Relaxed) {
                if now == TIMED && !any_timed.load(Relaxed) {
                    any_timed.store(true, Relaxed);
                }
                let end = part.len().min(next + BATCH);
                work(&part[next..end], now == TIMED, &mut gathered);
                next = if end == part.len() { 0 } else { end };
            }
            *position = next;
            gathered
        };
        thread::scope(|scope| {
            let workers = self.positions.iter_mut().enumerate().map(|(index, position)| {
                let part = script.part(index, threads);
                thread::Builder::new().spawn_scoped(scope, move || repeat(part, position))
            });
            let workers = workers
                .collect::<Result<Vec<_>, _>>()
                .inspect_err(|_| phase.store(OVER, Relaxed))
                .with_context(|| format!("cannot start {threads} threads"))?;
            phase.store(LEADING_IN, Relaxed);
            thread::sleep(duration / 5);
            let start = Instant::now();
            phase.store(TIMED, Relaxed);
            thread::sleep(duration);
            // On a crowded machine a short run can pass before any of its threads gets a turn.
            while !any_timed.load(Relaxed) && !workers[0].is_finished() {
                thread::yield_now();
            }
            phase.store(OVER, Relaxed);
            let elapsed = start.elapsed();
            let gathered = workers.into_iter().map(|worker| worker.join().expect("no call panics"));
            Ok((gathered.collect(), elapsed))
        })
    }
}

/// Parses `--duration`.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let in_milliseconds = text.strip_suffix("ms").map(|number| (number, 1e3));
    in_milliseconds
        .or_else(|| text.strip_suffix('s').map(|number| (number, 1.0)))
        .and_then(|(number, per_second)| Some(number.trim().parse::<f64>().ok()? / per_second))
        .filter(|seconds| (0.001..=86_400.0).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("expected a time from 1ms to a day, such as 200ms or 1.5s")
}
