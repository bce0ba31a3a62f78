//! Inserting and removing one key.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::hash::hash_key;
use super::{Cache, Inner};
use crate::clock::{NEVER, span};
use crate::panics::drop_before_returning;
use crate::shard::{Newcomer, Removals, Stored, Target, WriteTime};

/// What the caller of a write says about it. All are in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms {
    pub(super) lifetime: Lifetime,
    pub(super) cost: Option<u64>,
    /// The time, if it has just been read.
    pub(super) now: Option<u64>,
}

#[derive(Clone, Copy, Default)]
pub(super) enum Lifetime {
    /// What `expire_after` says, or else the cache's time to live.
    #[default]
    Usual,
    For(u64),
    Until(u64),
    /// The usual one, or until this time if the cache gives it none.
    UsualOrUntil(u64),
}

/// A write for which all of the user's code has run.
pub(super) struct Write {
    new: Newcomer,
    /// The key's name and the value's own lifetime, if the observer is to hear of it.
    observed: Option<(u64, Option<u64>)>,
}

impl<K: Hash, V, S> Inner<K, V, S> {
    /// Whether a write of this key on these terms may leave `OPTIONS` off.
    #[inline(always)]
    pub(super) fn is_bare(&self, hash: u64, terms: Terms) -> bool {
        (self.writes_freely || !self.has_write_options && self.observer_of(hash).is_none())
            && !self.engine.keeps_time()
            && matches!(terms.lifetime, Lifetime::Usual)
    }

    /// Without `OPTIONS` the result is a constant, and whatever depends on one folds away.
    #[inline(always)]
    pub(super) fn prepare_write<const OPTIONS: bool>(
        &self,
        hash: u64,
        key: &K,
        value: &V,
        terms: Terms,
    ) -> Write {
        if !OPTIONS {
            return Write { new: Newcomer::bare(terms.cost), observed: None };
        }
        let weight = self.weigher.as_ref().map_or(1, |weigh| weigh(key, value).max(1));
        let usual = || self.expire_after.as_ref()?(key, value).map(span);
        let (own, until) = match terms.lifetime {
            Lifetime::Usual => (usual(), None),
            Lifetime::For(span) => (Some(span), None),
            Lifetime::Until(limit) => (None, Some(limit)),
            Lifetime::UsualOrUntil(limit) => {
                let own = usual();
                (own, (own.is_none() && !self.engine.has_time_to_live()).then_some(limit))
            }
        };
        let time = self.engine.write_time(own, terms.now);
        let time = time.map(|time| WriteTime { limit: until.unwrap_or(time.limit), ..time });
        let observed = self.observer_of(hash).map(|observer| {
            let left = |(limit, time): (u64, WriteTime)| match limit {
                NEVER => NEVER,
                _ => limit.saturating_sub(time.now),
            };
            (observer.name(hash, key), own.or(until.zip(time).map(left)))
        });
        Write { new: Newcomer { weight, cost: terms.cost, time }, observed }
    }

    #[inline(always)]
    pub(super) fn finish_write<'a>(
        &'a self,
        Write { new, observed }: Write,
        store: impl FnOnce(Newcomer, &mut Removals<'a, K, V>) -> Stored,
    ) -> Stored {
        let stored = store(new, &mut self.removals());
        // After the removals, which may record that the key's old value had expired.
        if let (Some((name, lifetime)), Some(observer)) = (observed, &self.observer)
            && stored != Stored::Overtaken
        {
            observer.wrote(&self.engine, name, new.weight, new.cost, lifetime);
        }
        stored
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Inner<K, V, S> {
    #[inline(always)]
    fn insert<const OPTIONS: bool>(&self, hash: u64, key: K, value: V, terms: Terms) -> bool {
        let (write, engine) =
            (self.prepare_write::<OPTIONS>(hash, &key, &value, terms), &self.engine);
        let stored = self.finish_write(
            write,
            #[inline(always)]
            |new, removals| {
                engine.insert::<OPTIONS>(engine.address(hash), (key, value), new, removals)
            },
        );
        stored == Stored::Yes
    }

    #[inline(never)]
    fn insert_with_options(
        &self,
        key: K,
        value: V,
        hash: Option<u64>,
        lifetime: Lifetime,
        cost: Option<u64>,
    ) -> bool {
        let terms = Terms { lifetime, cost, now: None };
        let hash = hash.unwrap_or_else(|| hash_key(&self.hasher, &key));
        self.insert::<true>(hash, key, value, terms)
    }

    /// Removes a key, and lends its value to `read` if that was live.
    fn remove<Q, R>(&self, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (hash, mut removals) = (hash_key(&self.hasher, key), self.removals());
        let entry =
            self.engine.remove(self.engine.address(hash), key, Target::Value, &mut removals);
        if let Some(observer) = &self.observer {
            observer.removed(&self.engine, observer.name(hash, key));
        }
        let value = entry.map(|entry| read(entry.value()));
        drop_before_returning(removals, value)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Stores a value, evicting others if there is no room. The next lookup finds it: no write is
    /// delayed or filtered.
    ///
    /// Returns `false` only if the entry is heavier than the whole capacity or than
    /// [`max_entry_weight`](crate::CacheBuilder::max_entry_weight), or if [pinned](Self::pin)
    /// entries leave no room for it. Nothing else is evicted then, and the key is left with no value.
    pub fn insert(&self, key: K, value: V) -> bool {
        let (inner, terms) = (&*self.inner, Terms::default());
        let hash = hash_key(&inner.hasher, &key);
        if inner.is_bare(hash, terms) {
            return inner.insert::<false>(hash, key, value, terms);
        }
        inner.insert_with_options(key, value, Some(hash), Lifetime::Usual, None)
    }

    /// Like [`insert`](Self::insert), with a time to live of its own in place of the cache's. It
    /// works on any cache; a time to idle still applies.
    pub fn insert_with_ttl(&self, key: K, value: V, time_to_live: Duration) -> bool {
        let lifetime = Lifetime::For(span(time_to_live));
        self.inner.insert_with_options(key, value, None, lifetime, None)
    }

    /// Like [`insert`](Self::insert), saying how long the value takes to fetch.
    /// [`Policy::Lix`](crate::Policy::Lix) keeps costly entries longer, and a recording notes the
    /// cost. The loading calls measure it themselves.
    pub fn insert_with_cost(&self, key: K, value: V, cost: Duration) -> bool {
        self.inner.insert_with_options(key, value, None, Lifetime::Usual, Some(span(cost)))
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
        self.inner.remove(key, V::clone)
    }

    /// Like [`remove`](Self::remove), but clones nothing: it says whether there was a value.
    ///
    /// ```
    /// struct Connection; // Not `Clone`.
    /// let cache = farsight::Cache::new(10);
    /// cache.insert("primary", Connection);
    /// assert!(cache.invalidate(&"primary") && cache.is_empty());
    /// ```
    pub fn invalidate<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.inner.remove(key, |_| ()).is_some()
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
