//! Writes of one key.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::hash::hash_key;
use super::lead::Lead;
use super::{Cache, Inner, RemovalCause};
use crate::clock::span;
use crate::raw::Pinned;
use crate::shard::{Flight, Newcomer, Only, Refusal, Witness};

impl<K: Hash + Eq, V, S> Inner<K, V, S> {
    /// Stores an entry, on behalf of a flight if there is a `claim`. `stored` runs as soon as that
    /// is settled, before any listener.
    #[inline(always)]
    pub(super) fn write(
        &self,
        hash: u64,
        (key, value): (K, V),
        lifetime: Option<Duration>,
        cost: Option<u64>,
        claim: Option<&Flight<K, V>>,
        stored: impl FnOnce(),
    ) -> Result<(), Refusal<K, V>> {
        let weight = self.weigher.as_ref().map_or(1, |weigh| weigh(&key, &value).max(1));
        let lifetime = lifetime.or_else(|| self.expire_after.as_ref()?(&key, &value)).map(span);
        let name = self.observer.as_ref().map_or(0, |observer| observer.name(hash, &key));
        let result = {
            let mut outbox = self.outbox();
            let new = Newcomer { key, value, weight, cost, lifetime };
            let result = self.store.put(self.store.address(hash), new, claim, &mut outbox);
            stored();
            result
        };
        // After the outbox, which may record that the key's old value had expired.
        if let Some(observer) = &self.observer
            && !matches!(result, Err(Refusal::Superseded(..)))
        {
            observer.wrote(&self.store, name, weight, cost, lifetime);
        }
        if let Err(Refusal::Expired(key, value)) = result {
            self.left(&key, &value, RemovalCause::Expired);
            return Ok(());
        }
        result
    }

    #[inline(never)]
    fn insert(
        &self,
        hash: u64,
        entry: (K, V),
        lifetime: Option<Duration>,
        cost: Option<u64>,
    ) -> bool {
        self.write(hash, entry, lifetime, cost, None, || ()).is_ok()
    }

    /// Removes a key, and shows `removed` its entry if that was live.
    pub(super) fn remove<Q, R>(
        &self,
        hash: u64,
        key: &Q,
        only: Only<'_, K, V>,
        removed: impl FnOnce(Option<Pinned<'_, K, V>>) -> R,
    ) -> R
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let mut outbox = self.outbox().prompt();
        let entry = self.store.remove(self.store.address(hash), key, only, &mut outbox);
        if let Some(observer) = &self.observer {
            observer.removed(&self.store, observer.name(hash, key));
        }
        removed(entry)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Stores a value, evicting others if there is no room. The next lookup finds it: no write is
    /// delayed or filtered.
    ///
    /// Returns `false` only if the entry is heavier than the whole capacity. Nothing else is
    /// evicted then, and the key is left with no value.
    pub fn insert(&self, key: K, value: V) -> bool {
        let inner = &*self.inner;
        let hash = hash_key(&inner.hasher, &key);
        let declined = if inner.is_plain(inner.plain_writes, hash) {
            inner.store.put_plainly(inner.store.address(hash), key, value, inner).err()
        } else {
            Some((key, value))
        };
        declined.is_none_or(|entry| inner.insert(hash, entry, None, None))
    }

    /// Like [`insert`](Self::insert), with a time to live of its own in place of the cache's. It
    /// works on any cache; a time to idle still applies.
    pub fn insert_with_ttl(&self, key: K, value: V, time_to_live: Duration) -> bool {
        self.inner.insert(
            hash_key(&self.inner.hasher, &key),
            (key, value),
            Some(time_to_live),
            None,
        )
    }

    /// Like [`insert`](Self::insert), saying how long the value takes to fetch.
    /// [`Policy::Lix`](crate::Policy::Lix) keeps costly entries longer, and a recording notes the
    /// cost. The loading calls measure it themselves.
    pub fn insert_with_cost(&self, key: K, value: V, cost: Duration) -> bool {
        self.inner.insert(hash_key(&self.inner.hasher, &key), (key, value), None, Some(span(cost)))
    }

    /// Removes the key and returns a clone of its value. The cache's own is dropped before this
    /// returns, unless it is being read at that instant. A load of the key that is running now
    /// will not be stored.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        let hash = hash_key(&self.inner.hasher, key);
        self.inner.remove(hash, key, Only::Always, |entry| Some(entry?.value().clone()))
    }

    /// Atomically replaces the key's value with what `change` makes of it; `None` removes the key.
    /// Returns the new value, or `None` if there is none or it is too heavy to store.
    ///
    /// `change` runs exactly once, with no lock held, and may use the cache. Other updates and
    /// removals of this key wait for it, as do loads while it has no value. Reads and inserts do
    /// not wait: an insert that comes meanwhile counts as coming just after the update, and so
    /// does a write of the key from within `change` itself.
    ///
    /// ```
    /// let visits = farsight::Cache::new(100);
    /// let count = |old: Option<&u32>| Some(old.map_or(1, |count| count + 1));
    /// visits.update("/home", count);
    /// assert_eq!(visits.update("/home", count), Some(2));
    /// ```
    pub fn update(&self, key: K, change: impl FnOnce(Option<&V>) -> Option<V>) -> Option<V>
    where
        K: Clone,
        V: Clone,
    {
        let inner = &*self.inner;
        let hash = hash_key(&inner.hasher, &key);
        let lead = Lead::new(&inner.store, Flight::update(key.clone(), inner.store.address(hash)));
        let old = inner.store.start_update(lead.flight());
        let new = change(old.as_ref().map(Pinned::value));
        drop(old);
        let Some(new) = new else {
            inner.remove(hash, &key, Only::ByFlight(lead.flight()), |_| lead.end());
            return None;
        };
        let (entry, claim) = ((key, new.clone()), Some(&**lead.flight()));
        match inner.write(hash, entry, None, None, claim, || lead.end_unlisted()) {
            Err(Refusal::TooHeavy(..)) => return None,
            // It was the key's value for no time at all.
            Err(Refusal::Superseded(key, value)) => {
                inner.left(&key, &value, RemovalCause::Replaced)
            }
            _ => {}
        }
        Some(new)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for &Cache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for Cache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}
