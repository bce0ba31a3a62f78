//! The handle through which a replica reads its cache.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::str::FromStr;
use std::sync::Arc;

use farsight::{Cache, DefaultHashBuilder};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::lease::Lease;
use crate::listener::{Invalidate, Listener};
use crate::{Database, Error, ErrorKind, Table};

/// A cache of one table's rows that is used only while it is known to hear of every change.
///
/// At other times each call runs its own loader and stores nothing. There is no `insert`: a value
/// read outside a loader may have been changed, and its change announced, before it is stored.
///
/// Clones share one cache and one listener, which stops when the last of them is dropped.
pub struct CoherentCache<K, V, S = DefaultHashBuilder> {
    cache: Cache<K, V, S>,
    lease: Arc<Lease>,
    /// Aborts the listener when dropped.
    listener: Arc<JoinSet<()>>,
}

impl<K, V, S> CoherentCache<K, V, S>
where
    K: Hash + Eq + Clone + FromStr + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Empties `cache`, and listens for changes to `table` on two connections of its own. Returns
    /// once the first heartbeat has arrived; from then on the listener reconnects by itself.
    ///
    /// Keep a clone of `cache` for statistics, metrics and resizing, but neither read nor insert
    /// through it. A changed key that `K` cannot parse empties the cache.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached, the trigger is not [installed](Table::install), or the
    /// heartbeat does not arrive, as behind a pooler in transaction mode.
    ///
    /// # Panics
    ///
    /// Outside a Tokio runtime.
    pub async fn listen(
        cache: Cache<K, V, S>,
        database: &Database,
        table: &Table,
    ) -> Result<Self, Error> {
        let lease = Arc::new(Lease::expired());
        let listener = Listener {
            database: database.clone(),
            table: table.clone(),
            cache: Box::new(cache.clone()),
            lease: Arc::clone(&lease),
        };
        let (started, outcome) = oneshot::channel();
        let mut task = JoinSet::new();
        task.spawn(listener.run(started));
        outcome
            .await
            .map_err(|_| Error::new(ErrorKind::Database, "the listener was stopped"))??;
        Ok(Self { cache, lease, listener: Arc::new(task) })
    }

    /// Whether cached rows are being served.
    pub fn is_listening(&self) -> bool {
        self.lease.is_valid()
    }

    /// The cached value, if there is one and it can be trusted.
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.trusted()?.get(key)
    }

    /// Drops the key from this replica, without waiting for the notification. Call it after a
    /// commit, so that this replica reads its own write.
    pub fn invalidate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.cache.remove(key);
    }

    /// As [`Cache::try_get_or_load`].
    ///
    /// # Errors
    ///
    /// The loader's.
    pub fn try_get_or_load<Q, E>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        match self.trusted() {
            Some(cache) => cache.try_get_or_load(key, loader),
            None => loader().map_err(Arc::new),
        }
    }

    /// As [`Cache::try_get_or_load_async`]. The query must start when `loader` is first polled, as
    /// that of an `async` block does, and not before.
    ///
    /// # Errors
    ///
    /// The loader's.
    pub async fn try_get_or_load_async<Q, E>(
        &self,
        key: &Q,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        match self.trusted() {
            Some(cache) => cache.try_get_or_load_async(key, loader).await,
            None => loader.await.map_err(Arc::new),
        }
    }

    /// As [`Cache::try_get_or_load_many`].
    ///
    /// # Errors
    ///
    /// The loader's.
    pub fn try_get_or_load_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        loader: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        match self.trusted() {
            Some(cache) => cache.try_get_or_load_many(keys, loader),
            None => stand_in().try_get_or_load_many(keys, loader),
        }
    }

    /// As [`Cache::try_get_or_load_many_async`].
    ///
    /// # Errors
    ///
    /// The loader's.
    pub async fn try_get_or_load_many_async<I, E, F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        loader: impl FnMut(Vec<K>) -> F,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        match self.trusted() {
            Some(cache) => cache.try_get_or_load_many_async(keys, loader).await,
            None => stand_in().try_get_or_load_many_async(keys, loader).await,
        }
    }

    fn trusted(&self) -> Option<&Cache<K, V, S>> {
        self.is_listening().then_some(&self.cache)
    }
}

/// Treats repeated and unasked keys as the real cache does, but stores nothing, and shares no load
/// with other calls: one that began earlier may already be out of date.
fn stand_in<K, V>() -> Cache<K, V> {
    Cache::new(0)
}

impl<K, V, S> Invalidate for Cache<K, V, S>
where
    K: Hash + Eq + FromStr + Send + Sync,
    V: Clone + Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn key(&self, text: &str) {
        match text.parse::<K>() {
            Ok(key) => drop(self.remove(&key)),
            Err(_) => {
                log::warn!("emptying the cache: a changed key does not parse as its key type");
                self.clear();
            }
        }
    }

    fn everything(&self) {
        self.clear();
    }
}

impl<K, V, S> Clone for CoherentCache<K, V, S> {
    fn clone(&self) -> Self {
        let (lease, listener) = (Arc::clone(&self.lease), Arc::clone(&self.listener));
        Self { cache: self.cache.clone(), lease, listener }
    }
}

impl<K, V, S> fmt::Debug for CoherentCache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listening = self.lease.is_valid();
        f.debug_struct("CoherentCache").field("listening", &listening).finish_non_exhaustive()
    }
}
