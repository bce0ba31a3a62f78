//! Finds room for a newcomer: spare capacity first, then expired entries wherever they are, then
//! the shard's own victims, and last those of the heaviest shard.

use super::locked::Locked;
use super::{Outbox, Store};
use crate::policy::Slot;
use crate::sync::thread;

/// The most timers that one insert examines in search of an expired entry, about a millisecond's
/// work. Timers come early when reads have renewed their entries, and a crowd must not stall it.
pub(super) const PATIENCE: u32 = 1 << 14;

/// Victims taken from another shard per hold of its lock.
const GATHER_BATCH: usize = 8;

pub(super) enum Shortage {
    /// This other shard may hold expired entries, which must go first.
    ExpiredIn(usize),
    /// The shard is well under its share, or too small for the newcomer.
    Starved,
}

impl<'a, K, V> Locked<'a, K, V> {
    /// Raises `credit` to `wanted`, adding to `removed` the weight of what it takes out.
    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "one step of `put`, inlined into it")]
    pub(super) fn make_room(
        &mut self,
        wanted: u64,
        spared: Option<Slot>,
        now: u64,
        patience: &mut u32,
        credit: &mut u64,
        removed: &mut u64,
        outbox: &mut Outbox<'a, K, V>,
    ) -> Result<(), Shortage> {
        if *credit >= wanted {
            return Ok(());
        }
        let store = self.store;
        *credit += store.budget.take(wanted - *credit);
        if *credit < wanted && now >= store.agenda.earliest() {
            let freed = self.expire(now, patience, wanted - *credit, spared, outbox);
            (*credit, *removed) = (*credit + freed, *removed + freed);
            if *credit < wanted && *patience > 0 {
                self.publish_due();
                if let Some(shard) = store.agenda.find_due(now) {
                    return Err(Shortage::ExpiredIn(shard));
                }
            }
        }
        if *credit >= wanted {
            return Ok(());
        }
        let weight = self.state().weight - *removed;
        let evictable = weight - spared.map_or(0, |slot| self.weight_of(slot));
        if evictable < wanted - *credit || store.budget.is_starved(weight.saturating_add(wanted)) {
            return Err(Shortage::Starved);
        }
        while *credit < wanted {
            let freed = self.evict(spared, outbox).ok_or(Shortage::Starved)?;
            (*credit, *removed) = (*credit + freed, *removed + freed);
        }
        Ok(())
    }
}

impl<K, V> Store<K, V> {
    /// Returns the room of a shard's expired entries to the budget.
    #[inline(never)]
    pub(super) fn expire_in<'a>(
        &'a self,
        shard: usize,
        steps: &mut u32,
        enough: u64,
        outbox: &mut Outbox<'a, K, V>,
    ) {
        let mut locked = self.lock(shard);
        let freed = locked.expire(self.clock.now(), steps, enough, None, outbox);
        self.budget.release(freed);
        locked.settle(0, freed, outbox);
    }

    /// Collects credit of at least `wanted` from the heaviest shards, sparing the entry of weight
    /// `reused` that is being overwritten in `home`. Returns 0 if the caller must try again.
    #[cold]
    pub(super) fn gather<'a>(
        &'a self,
        wanted: u64,
        home: usize,
        spared: Option<Slot>,
        reused: u64,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let _gathering = self.budget.start_gathering();
        let mut credit = self.budget.take(wanted);
        while credit < wanted {
            let source = self.budget.heaviest(|shard| if shard == home { reused } else { 0 });
            let mut freed = 0;
            if let Some(shard) = source {
                let mut locked = self.lock(shard);
                for _ in 0..GATHER_BATCH {
                    if credit + freed < wanted {
                        freed +=
                            locked.evict(spared.filter(|_| shard == home), outbox).unwrap_or(0);
                    }
                }
                locked.settle(0, freed, outbox);
            }
            credit += freed;
            credit += self.budget.take(wanted.saturating_sub(credit));
            if freed == 0 && credit < wanted {
                // The rest is in the hands of other writers, or no longer exists: start over.
                self.budget.release(credit);
                thread::yield_now();
                return 0;
            }
        }
        credit
    }
}
