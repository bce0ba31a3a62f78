//! Lookups.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::hash::hash_key;
use super::{Cache, Inner, Plain};
use crate::raw::{Counter, Glance, Pinned};

impl<K, V, S> Inner<K, V, S> {
    /// [`Self::read`] where no option is in play. `Unsure` means that nothing has happened.
    #[inline(always)]
    pub(super) fn read_plainly<Q>(&self, hash: u64, key: &Q) -> Glance<'_, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let reader =
            if self.is_plain(self.plain_reads, hash) { self.store.enrolled_reader() } else { None };
        let Some(reader) = reader else { return Glance::Unsure };
        let glance = self.store.read_plainly(reader, self.store.address(hash), key);
        match glance {
            Glance::Found(_) if self.counting => reader.count(Counter::Hits, 1),
            Glance::Absent if self.counting => reader.count(Counter::Misses, 1),
            _ => {}
        }
        glance
    }

    #[inline(never)]
    fn read_with<Q, R>(&self, hash: u64, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Some(read(self.read(hash, key)?.value()))
    }

    /// A lookup that the policy, the statistics and the observer all see.
    #[inline(always)]
    pub(super) fn read<Q>(&self, hash: u64, key: &Q) -> Option<Pinned<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let reader = self.store.reader();
        let glanced = self.plain_reads != Plain::Never;
        let entry = self.store.read(reader, self.store.address(hash), key, glanced);
        if self.counting {
            reader.count(if entry.is_some() { Counter::Hits } else { Counter::Misses }, 1);
        }
        if let Some(observer) = &self.observer {
            observer.read(&self.store, hash, key, entry.is_some());
        }
        entry
    }

    /// A lookup that none of them sees.
    pub(super) fn peek<Q>(&self, hash: u64, key: &Q) -> Option<Pinned<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.store.peek(self.store.address(hash), key)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// A clone of the key's value. The key may be given in any borrowed form, as for a `HashMap`.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.get_with(key, V::clone)
    }

    /// Like [`get`](Self::get), but lends the value to `read` and clones nothing.
    ///
    /// No lock is held: `read` may take its time and may use the cache, and the value stays valid
    /// even if its key is overwritten or removed meanwhile.
    ///
    /// ```
    /// let cache = farsight::Cache::new(10);
    /// cache.insert("page", vec![0u8; 4096]);
    /// assert_eq!(cache.get_with("page", |bytes| bytes.len()), Some(4096));
    /// ```
    ///
    /// The reference cannot outlive the call:
    ///
    /// ```compile_fail
    /// let cache = farsight::Cache::new(10);
    /// cache.insert("page", vec![0u8; 4096]);
    /// let escaped: Option<&Vec<u8>> = cache.get_with("page", |bytes| bytes);
    /// ```
    #[inline(always)]
    pub fn get_with<Q, R>(&self, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = hash_key(&self.inner.hasher, key);
        match self.inner.read_plainly(hash, key) {
            Glance::Found(entry) => Some(read(entry.value())),
            Glance::Absent => None,
            Glance::Unsure => self.inner.read_with(hash, key, read),
        }
    }

    /// Like [`get`](Self::get), but no use of the entry: the policy, the time to idle, the
    /// statistics and a recording all stay as they are.
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.inner.peek(hash_key(&self.inner.hasher, key), key).map(|entry| entry.value().clone())
    }

    /// Whether the key has a value. Like [`peek`](Self::peek), this is no use of the entry.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.inner.peek(hash_key(&self.inner.hasher, key), key).is_some()
    }
}
