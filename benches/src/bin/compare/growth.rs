//! The longest pauses while one thread fills a cache and another reads it.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use farsight::trace::{Op, Workload};
use farsight_benches::contender::Contender::{self, Farsight, Foyer, Moka, QuickCache};
use farsight_benches::data::Numbers;
use farsight_benches::measure::Lookups;
use farsight_benches::name;
use farsight_benches::workload::Step;

use crate::markdown::{Table, grouped};
use crate::options::Options;
use crate::publish::Block;

/// Calls between two readings of the thread's CPU time, each of which is a system call.
const BATCH: u32 = 32;

#[derive(Default)]
struct Longest {
    /// An upper bound on the CPU time of one call: the lesser of its elapsed time and the CPU time
    /// of its batch. The scheduler's pauses are left out, and so is sleeping on a lock.
    work: Duration,
    elapsed: Duration,
}

impl Longest {
    fn time(&mut self, keys: impl Iterator<Item = u32>, call: impl Fn(u32)) {
        let batch = ThreadTime::now();
        let (mut last, mut slowest) = (Instant::now(), Duration::ZERO);
        for key in keys {
            call(key);
            let now = Instant::now();
            slowest = slowest.max(now - last);
            last = now;
        }
        if slowest > self.work {
            self.work = self.work.max(slowest.min(batch.elapsed()));
        }
        self.elapsed = self.elapsed.max(slowest);
    }
}

/// The longest insert and the longest read.
fn grow(contender: Contender, entries: u32) -> [Longest; 2] {
    let cache = &*contender.build(entries.into(), &Numbers);
    let inserted = AtomicU32::new(0);
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let (mut reads, mut draws) = (Longest::default(), Workload::uniform(1 << 32).keys(1));
            loop {
                let present = inserted.load(Relaxed);
                let keys = draws.by_ref().map(|draw| ((draw * u64::from(present)) >> 32) as u32);
                reads.time(keys.take(BATCH as usize), |key| _ = cache.holds(key));
                if present == entries {
                    return reads;
                }
            }
        });
        let mut inserts = Longest::default();
        for first in (0..entries).step_by(BATCH as usize) {
            let end = entries.min(first + BATCH);
            inserts.time(first..end, |key| {
                cache.call(Step::new(Op::Write, key), &mut Lookups::default())
            });
            inserted.store(end, Relaxed);
        }
        [inserts, reader.join().expect("no read panics")]
    })
}

pub fn measure(options: &Options) -> Block {
    let figures = ["Insert, CPU time", "Insert, elapsed", "Read, CPU time", "Read, elapsed"];
    let mut table = Table::new(&["Cache"], figures);
    // The other peers allocate for their whole capacity when they are built.
    for contender in options.caches(&[Farsight, QuickCache, Moka, Foyer]) {
        eprintln!("growth: {}", name(contender));
        let [insert, read] = grow(contender, options.entries);
        let times = [insert.work, insert.elapsed, read.work, read.elapsed];
        table
            .row(&[&name(contender)], times.map(|time| format!("{:.2}", 1e3 * time.as_secs_f64())));
    }
    let text = format!(
        "The longest single call, in milliseconds, on the way to {} entries. One run, on {}.\n\n{table}",
        grouped(options.entries.into()),
        options.machine()
    );
    Block { name: "growth", text, chart: None }
}
