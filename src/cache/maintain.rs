//! Calls on the cache as a whole.

use super::{Cache, Inner};
use crate::raw::Pinned;
use crate::shard::{Address, Cursor, Only};

/// How often `retain` judges a key that is written each time before it can be removed. Bounded,
/// since the predicate itself may be what writes it.
const JUDGEMENTS: usize = 256;

impl<K: Eq, V, S> Inner<K, V, S> {
    /// Removes an entry unless `keep` wants it. Returns the key's new entry if it was overwritten
    /// in between.
    fn judge<'a>(
        &'a self,
        at: Address,
        entry: Pinned<'a, K, V>,
        keep: &mut impl FnMut(&K, &V) -> bool,
    ) -> Option<Pinned<'a, K, V>> {
        if self.store.is_live(at, &entry) && keep(entry.key(), entry.value()) {
            return None;
        }
        let mut outbox = self.outbox().prompt();
        // Moved here, so that it is released before the outbox drops the value.
        let entry = entry;
        if self.store.remove(at, entry.key(), Only::InSlot(entry.slot()), &mut outbox).is_none() {
            return self.store.find(at, entry.key());
        }
        if let Some(observer) = &self.observer {
            observer.removed(&self.store, observer.name_owned(entry.key()));
        }
        None
    }
}

impl<K, V, S> Cache<K, V, S> {
    /// The number of entries. Expired ones are not counted: if there are any, this call purges them.
    pub fn len(&self) -> usize {
        self.purge_if_due();
        self.inner.store.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.weight() == 0
    }

    /// The total weight of the entries, or their number if there is no weigher. It never exceeds
    /// the capacity. Like [`len`](Self::len), this first purges expired entries.
    pub fn weight(&self) -> u64 {
        self.purge_if_due();
        self.inner.store.weight()
    }

    /// The most that the entries may weigh.
    pub fn capacity(&self) -> u64 {
        self.inner.store.capacity()
    }

    /// Changes the capacity. If it shrinks, the excess is evicted before this returns, a batch at
    /// a time, and [`capacity`](Self::capacity) comes down with the weight meanwhile.
    pub fn set_capacity(&self, capacity: u64) {
        if let Some(observer) = &self.inner.observer {
            observer.resized(capacity);
        }
        self.inner.store.set_capacity(capacity, &*self.inner);
    }

    /// Removes every entry and drops the values. No load that is running now will be stored.
    /// Entries that other threads write meanwhile may stay.
    pub fn clear(&self) {
        self.inner.store.clear(&*self.inner);
        if let Some(observer) = &self.inner.observer {
            observer.cleared(&self.inner.store);
        }
    }

    /// Removes the entries for which `keep` returns false, and drops their values.
    ///
    /// `keep` runs with no lock held and may use the cache. A value that replaces a rejected one
    /// before it is removed is judged in turn. No load that is running now will be stored, since
    /// its value cannot be judged.
    ///
    /// ```
    /// let cache = farsight::Cache::new(100);
    /// cache.insert(("acme", 1), "rocket");
    /// cache.insert(("initech", 1), "stapler");
    /// cache.retain(|&(tenant, _), _| tenant != "acme");
    /// assert_eq!(cache.len(), 1);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool)
    where
        K: Eq,
    {
        let inner = &*self.inner;
        inner.store.cancel_loads();
        let mut cursor = Cursor::default();
        while let Some((at, entry)) = inner.store.next_entry(&mut cursor) {
            (0..JUDGEMENTS).try_fold(entry, |entry, _| inner.judge(at, entry, &mut keep));
        }
        inner.store.purge_expired(inner);
    }

    /// Removes the expired entries and drops their values.
    ///
    /// They are never returned anyway, and ordinary writes reclaim them. There is no background
    /// thread, so call this now and then if an idle cache should give its memory back.
    pub fn purge_expired(&self) {
        self.inner.store.purge_expired(&*self.inner);
    }

    fn purge_if_due(&self) {
        if self.inner.store.should_purge() {
            self.purge_expired();
        }
    }
}
