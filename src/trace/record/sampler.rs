//! The cache's side of the live gauge: the recent events of a sample of the keys.
//!
//! Events go into a ring of single words that overwrites its oldest, so the sample is always the
//! recent past. At the end of each stretch of the ring a mark notes the cache's exact hits and
//! misses, which tell the gauge what share of all requests the sample stands for.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::codec::tag;
use super::{RANKS, rank};
use crate::trace::{Event, Op};

const WINDOW: u64 = 1 << 17;
const STRETCH: u64 = 1 << 10;

/// The cache's counts when the ring had taken `position` events.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mark {
    pub(crate) position: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
}

pub(crate) struct Sampler {
    /// Keys that rank below this are sampled.
    threshold: AtomicU32,
    weighted: bool,
    ring: Box<[AtomicU64]>,
    position: CachePadded<AtomicU64>,
    marks: Mutex<VecDeque<Mark>>,
}

impl Sampler {
    pub(crate) fn new(capacity: u64, weighted: bool) -> Self {
        Self {
            threshold: AtomicU32::new(threshold(capacity)),
            weighted,
            ring: (0..WINDOW).map(|_| AtomicU64::new(0)).collect(),
            position: CachePadded::default(),
            marks: Mutex::new(VecDeque::from([Mark::default()])),
        }
    }

    /// `counts` gives the cache's hits and misses so far. It is called once in about a thousand
    /// sampled events, and only for a `Read` or a `Miss`.
    #[inline]
    pub(crate) fn record(&self, event: Event, counts: impl FnOnce() -> (u64, u64)) {
        if (rank(event.key) < self.threshold.load(Relaxed) || event.op == Op::Clear)
            && self.push(event)
        {
            self.mark(counts());
        }
    }

    /// Says whether a mark is due.
    #[cold]
    fn push(&self, event: Event) -> bool {
        let position = self.position.fetch_add(1, Relaxed);
        let word = event.key << 8 | u64::from(tag(&event));
        self.ring[(position % WINDOW) as usize].store(word, Relaxed);
        position.is_multiple_of(STRETCH) && matches!(event.op, Op::Read | Op::Miss)
    }

    #[cold]
    fn mark(&self, (hits, misses): (u64, u64)) {
        if let Some(mut marks) = self.marks.try_lock() {
            let position = self.position.load(Relaxed);
            marks.retain(|mark| mark.position + WINDOW > position);
            marks.push_back(Mark { position, hits, misses });
        }
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        self.threshold.store(threshold(capacity), Relaxed);
    }
}

fn threshold(entries: u64) -> u32 {
    (u64::from(RANKS) * 512 / entries.max(512)) as u32
}
