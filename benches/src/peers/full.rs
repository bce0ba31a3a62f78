//! The peers that are slow to build.

use ahash::RandomState;
use foyer_memory::{CacheBuilder, S3FifoConfig};

use super::Peer;
use crate::data::Item;

pub struct Moka<K, V>(moka::sync::Cache<K, V, RandomState>);

impl<K: Item, V: Item> Moka<K, V> {
    pub fn new(capacity: u64) -> Self {
        let builder = moka::sync::Cache::builder().max_capacity(capacity);
        Self(builder.build_with_hasher(RandomState::new()))
    }
}

impl<K: Item, V: Item> Peer<K, V> for Moka<K, V> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<V> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn settle(&self) {
        self.0.run_pending_tasks();
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.entry_count() as usize)
    }
}

pub struct Foyer<K: Item, V: Item>(foyer_memory::Cache<K, V, RandomState>);

impl<K: Item, V: Item> Foyer<K, V> {
    /// With S3-FIFO, whose hits share the shard's lock. Those of the default, LRU, hold it alone.
    pub fn new(capacity: usize) -> Self {
        let builder = CacheBuilder::new(capacity).with_eviction_config(S3FifoConfig::default());
        Self(builder.with_hash_builder(RandomState::new()).build())
    }
}

impl<K: Item, V: Item> Peer<K, V> for Foyer<K, V> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<V> {
        self.0.get(key).map(|entry| entry.value().clone())
    }

    #[inline(always)]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.entries())
    }
}

impl<K: Item, V: Item> Peer<K, V> for tinyufo::TinyUfo<K, V> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<V> {
        self.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: V) {
        self.put(key, value, 1);
    }

    fn entries(&self) -> Option<usize> {
        None
    }
}

#[derive(Default)]
pub struct Papaya<K, V>(papaya::HashMap<K, V, RandomState>);

impl<K: Item, V: Item> Peer<K, V> for Papaya<K, V> {
    /// Pinned for each call, as a request handler would.
    #[inline(always)]
    fn get(&self, key: &K) -> Option<V> {
        self.0.pin().get(key).cloned()
    }

    #[inline(always)]
    fn insert(&self, key: K, value: V) {
        self.0.pin().insert(key, value);
    }

    /// Iterating completes a resize, which would otherwise slow every read until the next write.
    fn settle(&self) {
        self.0.pin().iter().next();
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.len())
    }
}
