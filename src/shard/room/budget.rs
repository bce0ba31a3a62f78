//! The one capacity that all shards draw on.
//!
//! `used` is the weight of all entries plus the credit that running writes hold. An insert that
//! evicts what it adds only reads it, so a full cache shares nothing here.

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::sync::{Mutex, MutexGuard};

type Derived = std::sync::atomic::AtomicU64;

pub(in crate::shard) struct Budget {
    limit: AtomicU64,
    /// The lower of the limit and the next.
    heaviest_entry: AtomicU64,
    max_entry_weight: u64,
    // These two follow from the limit. They only steer, so loom need not explore them.
    garbage_allowance: Derived,
    starved_below: Derived,
    shards: u64,
    /// The part of `used` that may not be evicted.
    pinned: AtomicU64,
    used: CachePadded<AtomicU64>,
    gathering: Box<Mutex<()>>,
}

/// Room that a write has taken or freed and not yet filled. Dropping it gives it back.
pub(in crate::shard) struct Credit<'a> {
    budget: &'a Budget,
    weight: u64,
}

// Relaxed, unless it says otherwise: the numbers guard no memory, and each has one order of changes.
impl Budget {
    pub(in crate::shard) fn new(limit: u64, max_entry_weight: u64, shards: usize) -> Self {
        let shards = shards as u64;
        Self {
            limit: AtomicU64::new(limit),
            max_entry_weight,
            heaviest_entry: AtomicU64::new(limit.min(max_entry_weight)),
            garbage_allowance: garbage_allowance(limit, shards).into(),
            starved_below: starved_below(limit, shards).into(),
            shards,
            pinned: AtomicU64::new(0),
            used: AtomicU64::new(0).into(),
            gathering: Box::new(Mutex::new(())),
        }
    }

    #[inline(always)]
    pub(in crate::shard) fn limit(&self) -> u64 {
        self.limit.load(Relaxed)
    }

    #[inline(always)]
    pub(in crate::shard) fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    #[inline(always)]
    pub(in crate::shard) fn pinned(&self) -> u64 {
        self.pinned.load(Relaxed)
    }

    pub(in crate::shard) fn change_pinned(&self, before: u64, after: u64) {
        // AcqRel: pairs with `set_limit`.
        self.pinned.fetch_add(after.wrapping_sub(before), AcqRel);
    }

    /// Whether an entry of this weight fits, in place of one that is `replaced` of the pinned weight.
    #[cold]
    pub(super) fn fits_beside_pins(&self, weight: u64, replaced: u64) -> bool {
        weight <= self.limit().saturating_sub(self.pinned().saturating_sub(replaced))
    }

    /// The weight that has to be evicted, and can be.
    pub(in crate::shard) fn excess(&self) -> u64 {
        self.used().saturating_sub(self.limit().max(self.pinned()))
    }

    #[inline(always)]
    pub(in crate::shard) fn heaviest_entry(&self) -> u64 {
        self.heaviest_entry.load(Relaxed)
    }

    /// Without a weigher: whether a shard of this weight should get room from another and not
    /// evict its own.
    #[inline(always)]
    pub(super) fn is_starved(&self, weight: u64) -> bool {
        weight < self.starved_below.load(Relaxed)
    }

    /// The weight of the entries that may wait in one shard to be dropped.
    #[inline(always)]
    pub(in crate::shard) fn garbage_allowance(&self) -> u64 {
        self.garbage_allowance.load(Relaxed)
    }

    pub(in crate::shard) fn set_limit(&self, limit: u64) {
        // So that the limit and what follows from it come from the same call.
        let _alone = self.start_gathering();
        self.limit.store(limit, Relaxed);
        self.heaviest_entry.store(limit.min(self.max_entry_weight), Relaxed);
        self.garbage_allowance.store(garbage_allowance(limit, self.shards), Relaxed);
        self.starved_below.store(starved_below(limit, self.shards), Relaxed);
        // AcqRel, twice: taking credit or ending a pin either comes before this, and the caller
        // will see its effect, or after, and sees the new limit.
        self.used.fetch_add(0, AcqRel);
        self.pinned.fetch_add(0, AcqRel);
    }

    #[inline(always)]
    pub(in crate::shard) fn no_credit(&self) -> Credit<'_> {
        Credit { budget: self, weight: 0 }
    }

    /// Takes as much of `wanted` as there is room for.
    #[inline(never)]
    fn take(&self, wanted: u64) -> u64 {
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
                    self.used.fetch_sub(granted, Relaxed);
                    return 0;
                }
                Err(current) => used = current,
            }
        }
    }

    /// The right to collect credit across shards. Two inserts that each held half of what they
    /// need could wait for each other for ever.
    pub(super) fn start_gathering(&self) -> MutexGuard<'_, ()> {
        self.gathering.lock()
    }
}

/// One shard's part of 1% of the limit.
fn garbage_allowance(limit: u64, shards: u64) -> u64 {
    limit / 100 / shards
}

/// Keys fall unevenly by a few percent, so an eighth under the mean is no accident.
fn starved_below(limit: u64, shards: u64) -> u64 {
    (limit - limit / 8).div_ceil(shards)
}

impl Credit<'_> {
    #[inline(always)]
    pub(in crate::shard) fn weight(&self) -> u64 {
        self.weight
    }

    /// Takes spare capacity until the credit is `wanted`, and says whether it is.
    #[inline(always)]
    pub(super) fn top_up(&mut self, wanted: u64) -> bool {
        if self.weight < wanted && self.budget.used() < self.budget.limit() {
            self.weight += self.budget.take(wanted - self.weight);
        }
        self.weight >= wanted
    }

    /// For an entry that has left.
    #[inline(always)]
    pub(in crate::shard) fn gain(&mut self, weight: u64) {
        self.weight += weight;
    }

    /// For an entry that enters.
    #[inline(always)]
    pub(in crate::shard) fn spend(&mut self, weight: u64) {
        self.weight -= weight;
    }

    #[inline(always)]
    pub(in crate::shard) fn absorb(&mut self, other: &mut Self) {
        self.weight += std::mem::take(&mut other.weight);
    }

    /// Gives back as much as is used beyond the limit.
    pub(in crate::shard) fn give_back_overdraft(&mut self) {
        let overdraft = self.budget.used().saturating_sub(self.budget.limit()).min(self.weight);
        self.weight -= overdraft;
        drop(Self { budget: self.budget, weight: overdraft });
    }

    #[inline(always)]
    pub(super) fn give_back(&mut self) {
        if self.weight > 0 {
            self.budget.used.fetch_sub(std::mem::take(&mut self.weight), Relaxed);
        }
    }
}

impl Drop for Credit<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.give_back();
    }
}
