//! One cache's interest in one table.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;

use farsight::Cache;

use crate::Table;
use crate::lease::Lease;
use crate::payload::Key;
use crate::spelling::{self, Column};

/// Owned by the clones of a `CoherentCache`. The listener serves it for as long as it lives.
pub(crate) struct Subscription {
    pub(crate) table: Table,
    pub(crate) cache: Box<dyn Invalidate>,
    pub(crate) lease: Lease,
    /// Calls that found no valid lease.
    pub(crate) bypasses: AtomicU64,
    #[cfg(feature = "metrics")]
    pub(crate) published_bypasses: AtomicU64,
}

impl Subscription {
    pub(crate) fn new(table: &Table, cache: impl Invalidate + 'static) -> Self {
        Self {
            table: table.clone(),
            cache: Box::new(cache),
            lease: Lease::expired(),
            bypasses: AtomicU64::new(0),
            #[cfg(feature = "metrics")]
            published_bypasses: AtomicU64::new(0),
        }
    }
}

/// The cache, without its types.
pub(crate) trait Invalidate: Send + Sync {
    /// Drops the key, or gives the reason why it cannot be told from others.
    fn key(&self, changed: &Key, columns: &[Column]) -> Result<(), &'static str>;
    fn everything(&self);
}

/// A cache, and the function that makes its keys from the columns' text.
pub(crate) struct Keyed<K, V, S, P> {
    pub(crate) cache: Cache<K, V, S>,
    pub(crate) parse: P,
}

impl<K, V, S, P> Invalidate for Keyed<K, V, S, P>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Send + Sync,
    P: Fn(&[&str]) -> Option<K> + Send + Sync,
{
    fn key(&self, changed: &Key, columns: &[Column]) -> Result<(), &'static str> {
        for key in spelling::keys(changed, columns, &self.parse)? {
            self.cache.invalidate(&key);
        }
        Ok(())
    }

    fn everything(&self) {
        self.cache.clear();
    }
}
