//! Which shard gives up room.

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

pub(in crate::shard) struct Balance {
    /// Each shard's evictable weight as of its last write. Only a guide, hence Relaxed.
    weights: Box<[AtomicU64]>,
}

impl Balance {
    pub(in crate::shard) fn new(shards: usize) -> Self {
        Self { weights: (0..shards).map(|_| AtomicU64::new(0)).collect() }
    }

    #[inline(always)]
    pub(in crate::shard) fn publish(&self, shard: usize, weight: u64) {
        self.weights[shard].store(weight, Relaxed);
    }

    /// Whether a shard of this weight should get room from another and not evict its own. Keys
    /// fall unevenly by a few percent, so an eighth under the mean is no accident.
    #[inline(always)]
    pub(super) fn is_starved(&self, weight: u64, limit: u64) -> bool {
        weight.saturating_mul(self.weights.len() as u64) < limit - limit / 8
    }

    /// The shard to evict from, if any has weight left after `discount`.
    pub(super) fn donor(&self, discount: impl Fn(usize) -> u64) -> Option<usize> {
        let weights = self.weights.iter().map(|weight| weight.load(Relaxed)).enumerate();
        let weights =
            weights.map(|(shard, weight)| (weight.saturating_sub(discount(shard)), shard));
        weights.max().filter(|&(weight, _)| weight > 0).map(|(_, shard)| shard)
    }
}
