//! The one capacity that all shards draw on.
//!
//! `used` is the weight of all entries plus the credit that running inserts hold. An insert that
//! evicts what it adds only reads it, so a full cache shares nothing here.

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::sync::{Mutex, MutexGuard};

pub(super) struct Budget {
    limit: AtomicU64,
    used: CachePadded<AtomicU64>,
    /// Each shard's weight as of its last write. Only a guide to where to evict, hence Relaxed.
    loads: Box<[AtomicU64]>,
    gathering: Box<Mutex<()>>,
}

impl Budget {
    pub(super) fn new(limit: u64, shards: usize) -> Self {
        Self {
            limit: AtomicU64::new(limit),
            used: CachePadded::new(AtomicU64::new(0)),
            loads: (0..shards).map(|_| AtomicU64::new(0)).collect(),
            gathering: Box::new(Mutex::new(())),
        }
    }

    // Relaxed, here and below: the numbers guard no memory, and each has one order of changes.
    #[inline]
    pub(super) fn limit(&self) -> u64 {
        self.limit.load(Relaxed)
    }

    #[inline]
    pub(super) fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    pub(super) fn excess(&self) -> u64 {
        self.used().saturating_sub(self.limit())
    }

    pub(super) fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Relaxed);
        // AcqRel: a `take` either comes before this, and the caller will see its weight, or after,
        // and sees the new limit.
        self.used.fetch_add(0, AcqRel);
    }

    /// Takes as much of `wanted` as there is room for.
    #[inline]
    pub(super) fn take(&self, wanted: u64) -> u64 {
        let mut used = self.used();
        loop {
            let granted = self.limit().saturating_sub(used).min(wanted);
            if granted == 0 {
                return 0;
            }
            // AcqRel: pairs with `set_limit`.
            match self.used.compare_exchange(used, used + granted, AcqRel, Relaxed) {
                Ok(_) if used + granted <= self.limit() => return granted,
                Ok(_) => {
                    self.release(granted);
                    return 0;
                }
                Err(current) => used = current,
            }
        }
    }

    #[inline]
    pub(super) fn release(&self, weight: u64) {
        if weight > 0 {
            self.used.fetch_sub(weight, Relaxed);
        }
    }

    /// Whether a shard of this weight should get room from another and not evict its own. Keys
    /// fall unevenly by a few percent, so an eighth under the mean is no accident.
    #[inline]
    pub(super) fn is_starved(&self, weight: u64) -> bool {
        let limit = self.limit();
        weight.saturating_mul(self.loads.len() as u64) < limit - limit / 8
    }

    /// Whether a shard's undropped entries of this weight exceed its part of 1% of the capacity.
    #[inline]
    pub(super) fn is_too_much_garbage(&self, weight: u64) -> bool {
        weight.saturating_mul(100 * self.loads.len() as u64) > self.limit()
    }

    pub(super) fn fair_share(&self) -> u64 {
        self.limit() / self.loads.len() as u64
    }

    #[inline]
    pub(super) fn note_load(&self, shard: usize, weight: u64) {
        self.loads[shard].store(weight, Relaxed);
    }

    /// The heaviest shard, if one has any weight left after `discount`.
    pub(super) fn heaviest(&self, discount: impl Fn(usize) -> u64) -> Option<usize> {
        let loads = self.loads.iter().enumerate();
        let loads =
            loads.map(|(shard, load)| (load.load(Relaxed).saturating_sub(discount(shard)), shard));
        loads.max().filter(|&(load, _)| load > 0).map(|(_, shard)| shard)
    }

    /// The right to collect credit across shards. Two inserts that each held half of what they
    /// need could wait for each other for ever.
    pub(super) fn start_gathering(&self) -> MutexGuard<'_, ()> {
        self.gathering.lock()
    }
}
