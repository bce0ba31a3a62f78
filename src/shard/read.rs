//! Lookups. They take no lock, unless the policy reorders a list on a hit.

use std::borrow::Borrow;

use super::{Address, Store};
use crate::clock::NEVER;
use crate::policy::Eviction;
use crate::raw::{Pinned, Reader};

impl<K, V> Store<K, V> {
    /// The key's live entry. This counts as a use of it. `glanced` says that a glance has
    /// already failed to settle the matter.
    #[inline(always)]
    pub(crate) fn read<'a, Q>(
        &'a self,
        reader: Reader<'a>,
        at: Address,
        key: &Q,
        glanced: bool,
    ) -> Option<Pinned<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if self.hits_reorder {
            self.table.prefetch_ledger(at.shard);
        }
        let mut entry = if glanced {
            self.table.search(reader, at.shard, at.hash, key)?
        } else {
            self.table.find(reader, at.shard, at.hash, key)?
        };
        while entry.header().is_timed() && !self.renew(at.shard, entry.slot()) {
            entry = self.successor(at, key, &entry)?;
        }
        entry.header().count_use(self.use_limit);
        if self.hits_reorder {
            self.reorder(at, entry.slot());
        }
        Some(entry)
    }

    /// The key's live entry, left as it is.
    pub(crate) fn peek<Q>(&self, at: Address, key: &Q) -> Option<Pinned<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut entry = self.find(at, key)?;
        while !self.is_live(at, &entry) {
            entry = self.successor(at, key, &entry)?;
        }
        Some(entry)
    }

    /// What has replaced an entry found expired. It may have done so in time, between the lookup
    /// and the reading of the clock, and then the key was never missing.
    #[cold]
    fn successor<Q>(
        &self,
        at: Address,
        key: &Q,
        expired: &Pinned<'_, K, V>,
    ) -> Option<Pinned<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.find(at, key).filter(|entry| entry.slot() != expired.slot())
    }

    /// The key's entry, live or not, left as it is.
    pub(crate) fn find<Q>(&self, at: Address, key: &Q) -> Option<Pinned<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.table.find(self.reader(), at.shard, at.hash, key)
    }

    #[inline]
    pub(crate) fn is_live(&self, at: Address, entry: &Pinned<'_, K, V>) -> bool {
        !entry.header().is_timed()
            || self.times[at.shard].check(entry.slot(), self.clock.now(), self.spans.idle).is_some()
    }

    #[inline]
    pub(crate) fn wants_refresh(&self, at: Address, entry: &Pinned<'_, K, V>) -> bool {
        self.spans.refresh != NEVER && self.is_past_refresh(at.shard, entry.slot())
    }

    #[inline(never)]
    fn is_past_refresh(&self, shard: usize, slot: u32) -> bool {
        self.clock.now() >= self.times[shard].refresh_time(slot)
    }

    #[inline(never)]
    fn renew(&self, shard: usize, slot: u32) -> bool {
        self.times[shard].check_and_renew(slot, self.clock.now(), self.spans.idle)
    }

    /// The caller's pin keeps `slot` from naming another entry.
    #[inline(never)]
    fn reorder(&self, at: Address, slot: u32) {
        let mut locked = self.lock(at.shard);
        if locked.writer.links(at.hash, slot) {
            let (policy, view) = locked.policy();
            policy.touch(&view, slot);
        }
    }
}
