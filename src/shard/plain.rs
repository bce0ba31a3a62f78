//! Short cuts for the commonest calls, where no option is in play.
//!
//! Each does exactly what the general code would, or nothing at all and says so.

use std::borrow::Borrow;
use std::mem::needs_drop;

use super::locked::Locked;
use super::{Address, Outbox, Store, Witness};
use crate::policy::Eviction;
use crate::raw::{Glance, Reader};

impl<K, V> Store<K, V> {
    /// Whether [`Self::read_plainly`] may be used. It is also of no use where entries are timed.
    pub(crate) fn has_plain_reads(&self) -> bool {
        !self.hits_reorder && !self.spans.any()
    }

    /// Whether [`Self::put_plainly`] may be used.
    pub(crate) fn has_plain_writes(&self) -> bool {
        !self.weighted && !self.witnessed && !self.spans.any()
    }

    #[inline(always)]
    pub(crate) fn read_plainly<'a, Q>(
        &'a self,
        reader: Reader<'a>,
        at: Address,
        key: &Q,
    ) -> Glance<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        match self.table.glance(|| Some(reader), at.shard, at.hash, key) {
            Glance::Found(entry) if !entry.header().count_use_if_untimed(self.use_limit) => {
                Glance::Unsure
            }
            glance => glance,
        }
    }

    /// Overwrites an entry, or adds one to a shard that has room or can make its own. Otherwise
    /// gives the entry back.
    #[inline(always)]
    pub(crate) fn put_plainly(
        &self,
        at: Address,
        key: K,
        value: V,
        witness: &dyn Witness<K, V>,
    ) -> Result<(), (K, V)>
    where
        K: Eq,
    {
        self.table.prefetch_ledger(at.shard);
        let old = match self.table.glance(|| self.enrolled_reader(), at.shard, at.hash, &key) {
            Glance::Found(entry) => Some(entry),
            Glance::Absent => None,
            Glance::Unsure => self.table.search(self.reader(), at.shard, at.hash, &key),
        };
        let mut locked = self.lock(at.shard);
        if self.has_timers() || !locked.state().flights.is_empty() {
            return Err((key, value));
        }
        if let Some(old) = old {
            let (slot, replaced) = locked.writer.replace(at.hash, old.slot(), false, key, value)?;
            drop(old);
            let (policy, view) = locked.unweighted_policy();
            policy.replace(&view, replaced.slot(), slot, None);
            locked.retire(replaced);
        } else {
            locked.state().policy.expect(at.hash);
            if locked.writer.links_hash(at.hash) || !locked.make_room_for_one() {
                return Err((key, value));
            }
            let slot = locked.writer.link(at.hash, false, key, value);
            locked.state().arrivals.count(at.hash);
            let (policy, view) = locked.unweighted_policy();
            policy.admit(&view, slot, None);
        }
        if locked.should_reclaim(false) || needs_drop::<(K, V)>() && self.is_overdue() {
            self.reclaim_and_drop(locked, witness);
        }
        Ok(())
    }

    #[inline(never)]
    fn reclaim_and_drop<'a>(
        &'a self,
        mut locked: Locked<'a, K, V>,
        witness: &'a dyn Witness<K, V>,
    ) {
        let mut outbox = Outbox::new(self, witness);
        locked.reclaim(&mut outbox);
        drop(locked);
        outbox.chase_overdue();
    }
}

impl<K, V> Locked<'_, K, V> {
    #[inline(always)]
    fn make_room_for_one(&mut self) -> bool {
        let (budget, weight) = (&self.store.budget, self.writer.len() as u64 + 1);
        if budget.take(1) == 1 {
            self.state().weight = weight;
            budget.note_load(self.shard, weight);
            return true;
        }
        if budget.is_starved(weight) || budget.limit() == 0 {
            return false;
        }
        let (policy, view) = self.unweighted_policy();
        let Some(victim) = policy.evict(&view) else { return false };
        self.state().evictions += 1;
        let victim = self.writer.unlink(victim);
        self.retire(victim);
        true
    }
}
