//! Lookups. They take no lock, unless the policy reorders a list on a hit.

use equivalent::Equivalent;

use super::{Address, Engine};
use crate::clock::NEVER;
use crate::hint::cold_path;
use crate::policy::{Eviction, Slot};
use crate::raw::{EntryRef, Probed, Reader};

/// What a lookup has found.
pub(crate) enum Read<'a, K, V> {
    Fresh(EntryRef<'a, K, V>),
    /// Live, but due for a refresh.
    Stale(EntryRef<'a, K, V>),
    Missing,
}

impl<'a, K, V> Read<'a, K, V> {
    #[inline(always)]
    pub(crate) fn entry(self) -> Option<EntryRef<'a, K, V>> {
        match self {
            Self::Fresh(entry) | Self::Stale(entry) => Some(entry),
            Self::Missing => None,
        }
    }
}

impl<K, V> Engine<K, V> {
    /// [`Self::read`] in straight-line code, where the first cell settles it and the entry is
    /// surely fresh, as nearly always. Otherwise it does nothing and returns `None`.
    #[inline(always)]
    pub(crate) fn try_read<Q>(&self, hash: u64, key: &Q) -> Option<(Read<'_, K, V>, Reader<'_>)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let at = self.address(hash);
        let (shard, mut bound, mut reader) = (self.table.shard(at.shard), NEVER, None);
        // Fetched once a tag matches: a miss needs no time, and a hit is then waiting for memory.
        let on_match = || {
            bound = self.time_bound();
            reader = shard.enrolled_reader();
            reader
        };
        let entry = match shard.probe_once(on_match, at.hash, key) {
            Probed::Found(entry) => entry,
            Probed::Absent => return Some((Read::Missing, shard.enrolled_reader()?)),
            Probed::Unsure => return None,
        };
        let flags = entry.header().flags();
        if !flags.is_untimed_with_uses(self.use_limit) {
            if flags.is_timed() && !self.expiry.try_hit(&entry, bound) {
                cold_path();
                return None;
            }
            if flags.uses() < self.use_limit {
                entry.header().count_use(self.use_limit);
            }
        }
        Some((Read::Fresh(entry), reader?))
    }

    /// Whether a hit takes the shard's lock, so that [`Self::try_read`] must not be used.
    #[inline(always)]
    pub(crate) fn hits_reorder(&self) -> bool {
        self.hits_reorder
    }

    /// The key's live entry. This counts as a use of it.
    #[inline(always)]
    pub(crate) fn read<Q>(&self, hash: u64, key: &Q) -> Read<'_, K, V>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let at = self.address(hash);
        let shard = self.table.shard(at.shard);
        if self.hits_reorder {
            shard.prefetch_ledger();
        }
        let Some(mut entry) = shard.find(at.hash, key) else { return Read::Missing };
        let mut is_stale = false;
        while let Some(times) =
            self.expiry.of_entry(at.shard, &entry).filter(|it| self.time_bound() >= it.recheck())
        {
            let now = self.now();
            if times.renew(now) {
                is_stale = times.wants_refresh(now);
                break;
            }
            let Some(successor) = self.successor(at, key, &entry) else { return Read::Missing };
            entry = successor;
        }
        entry.header().count_use(self.use_limit);
        if self.hits_reorder {
            self.reorder(at, entry.slot());
        }
        if is_stale { Read::Stale(entry) } else { Read::Fresh(entry) }
    }

    /// The caller keeps `slot` from naming another entry.
    #[inline(never)]
    fn reorder(&self, at: Address, slot: Slot) {
        let mut locked = self.lock(at.shard, 0);
        if locked.writer.links(at.hash, slot) && !locked.is_parked(slot) {
            let (policy, view) = locked.policy();
            policy.touch(&view, slot);
        }
    }

    /// The key's live entry, left as it is.
    pub(crate) fn peek<Q>(&self, at: Address, key: &Q) -> Option<EntryRef<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.peek_with_time(at, key).map(|(entry, _)| entry)
    }

    /// [`Self::peek`], and the entry's [remaining time](Self::remaining_time).
    pub(crate) fn peek_with_time<Q>(
        &self,
        at: Address,
        key: &Q,
    ) -> Option<(EntryRef<'_, K, V>, u64)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let mut entry = self.find(at, key)?;
        loop {
            match self.remaining_time(at, &entry) {
                Some(time) => return Some((entry, time)),
                None => entry = self.successor(at, key, &entry)?,
            }
        }
    }

    /// What has replaced an entry found expired. It may have done so in time, between the lookup
    /// and the reading of the clock, and then the key was never missing.
    #[cold]
    fn successor<Q: Equivalent<K> + ?Sized>(
        &self,
        at: Address,
        key: &Q,
        expired: &EntryRef<'_, K, V>,
    ) -> Option<EntryRef<'_, K, V>> {
        self.find(at, key).filter(|entry| entry.slot() != expired.slot())
    }

    /// The key's entry, live or not, left as it is.
    pub(crate) fn find<Q>(&self, at: Address, key: &Q) -> Option<EntryRef<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.table.shard(at.shard).find(at.hash, key)
    }

    /// For a lookup that is to come. [`Self::prefetch_entry`] should follow a little later.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, at: Address) {
        self.table.shard(at.shard).prefetch_bucket(at.hash);
    }

    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, at: Address) {
        self.table.shard(at.shard).prefetch_entry(at.hash);
    }
}
