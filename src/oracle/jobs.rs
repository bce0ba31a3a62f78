//! Runs independent passes over a trace on several threads, and reports their progress.

use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;

pub(super) type OnProgress<'a> = dyn Fn(u64, u64) + Send + Sync + 'a;

/// Progress is counted in this many parts of a job.
const PARTS: u64 = 1000;

/// One job's share of the progress.
#[derive(Default)]
pub(super) struct Meter<'a> {
    report: Option<&'a dyn Fn(u64)>,
    parts_done: u64,
}

impl Meter<'_> {
    /// Splits a pass into blocks, and counts each as it is handed out.
    pub fn blocks(&mut self, len: usize) -> impl Iterator<Item = Range<usize>> {
        const BLOCK: usize = 1 << 18;
        (0..len).step_by(BLOCK).map(move |start| {
            self.reach(start as u64, len as u64);
            start..len.min(start + BLOCK)
        })
    }

    pub fn reach(&mut self, done: u64, total: u64) {
        let parts = done * PARTS / total;
        if let Some(report) = self.report.filter(|_| parts > self.parts_done) {
            report(parts - self.parts_done);
            self.parts_done = parts;
        }
    }
}

/// As many as were asked for, or else one for each core.
pub(super) fn threads(asked: Option<usize>) -> usize {
    asked.unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get))
}

/// The results come in the order of the jobs. With one thread or one job, nothing is spawned.
pub(super) fn run<J: Sync, R: Send>(
    jobs: &[J],
    threads: Option<usize>,
    on_progress: Option<&OnProgress<'_>>,
    work: impl Fn(&J, &mut Meter<'_>) -> R + Sync,
) -> Vec<R> {
    let (taken, done) = (AtomicUsize::new(0), AtomicU64::new(0));
    let report = |parts| {
        if let Some(on_progress) = on_progress {
            on_progress(done.fetch_add(parts, Relaxed) + parts, jobs.len() as u64 * PARTS);
        }
    };
    let worker = || {
        let mut results = Vec::new();
        loop {
            let index = taken.fetch_add(1, Relaxed);
            let Some(job) = jobs.get(index) else { return results };
            let mut meter = Meter { report: Some(&report), parts_done: 0 };
            results.push((index, work(job, &mut meter)));
            meter.reach(1, 1);
        }
    };
    let threads = self::threads(threads);
    let mut results = thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let helpers: Vec<_> = (1..threads.min(jobs.len()))
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, worker).ok())
            .collect();
        let mut results = worker();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
