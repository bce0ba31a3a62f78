//! The handle through which a replica reads its cache.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use farsight::{Cache, DefaultHashBuilder, Lookup};

use crate::listener::Listener;
use crate::subscription::{Keyed, Subscription};
use crate::{Database, Error, ErrorKind, Table};

/// A cache of one table's rows that is used only while it is known to hear of every change.
///
/// At other times each call runs its own loader and stores nothing. There is no `insert`: a value
/// read outside a loader may have been changed, and its change announced, before it is stored.
///
/// Clones share one cache. The listener stops when the last cache that uses it is dropped.
pub struct CoherentCache<K, V, S = DefaultHashBuilder> {
    pub(crate) cache: Cache<K, V, S>,
    pub(crate) subscription: Arc<Subscription>,
    listener: Arc<Listener>,
}

// The user's code never runs in the middle of a change to the subscription or the listener.
impl<K, V, S> UnwindSafe for CoherentCache<K, V, S> where Cache<K, V, S>: UnwindSafe {}
impl<K, V, S> RefUnwindSafe for CoherentCache<K, V, S> where Cache<K, V, S>: RefUnwindSafe {}

impl<K, V, S> CoherentCache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Empties `cache`, and listens for changes to `table` on the two connections of `database`.
    /// Returns once the first heartbeat has arrived; from then on the listener reconnects by itself.
    ///
    /// Keep a clone of `cache` for statistics, metrics and resizing, but neither read nor insert
    /// through it. `K` is parsed from [the column's text](crate#keys).
    ///
    /// # Errors
    ///
    /// If the server cannot be reached or is read-only, the trigger is not
    /// [installed](Table::install), the key is composite, or the heartbeat does not arrive, as
    /// behind a pooler in transaction mode.
    ///
    /// # Panics
    ///
    /// Outside a Tokio runtime.
    pub async fn listen(
        cache: Cache<K, V, S>,
        database: &Database,
        table: &Table,
    ) -> Result<Self, Error>
    where
        K: FromStr,
    {
        Self::listen_with(cache, database, table, |[text]: [&str; 1]| text.parse().ok()).await
    }

    /// As [`listen`](Self::listen), for a [composite](Table::composite) key or a key type without
    /// `FromStr`. `parse` makes a key from [the text](crate#keys) of each key column. It is also
    /// tried on other text, and must return `None` for what it cannot read.
    ///
    /// ```no_run
    /// # use farsight::Cache;
    /// # use farsight_postgres::{CoherentCache, Database, Error, Table};
    /// # async fn run(database: Database) -> Result<(), Error> {
    /// let table = Table::composite("members", ["team_id", "login"]);
    /// let parse = |[team, login]: [&str; 2]| Some((team.parse().ok()?, login.to_owned()));
    /// let roles: CoherentCache<(i64, String), String> =
    ///     CoherentCache::listen_with(Cache::new(10_000), &database, &table, parse).await?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// As `listen`, or if `N` is not the number of key columns.
    ///
    /// # Panics
    ///
    /// Outside a Tokio runtime.
    pub async fn listen_with<const N: usize>(
        cache: Cache<K, V, S>,
        database: &Database,
        table: &Table,
        parse: impl Fn([&str; N]) -> Option<K> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let columns = table.key_columns().len();
        if columns != N {
            let message = format!(
                "cannot listen to {table}: pass listen_with a function of [&str; {columns}], one \
                 for each key column"
            );
            return Err(Error::new(ErrorKind::Config, message));
        }
        let parse = move |parts: &[&str]| parse(parts.try_into().ok()?);
        let subscription =
            Arc::new(Subscription::new(table, Keyed { cache: cache.clone(), parse }));
        let listener = Listener::subscribe(database, &subscription).await?;
        Ok(Self { cache, subscription, listener })
    }

    /// Whether cached rows are being served.
    pub fn is_listening(&self) -> bool {
        self.subscription.lease.is_valid()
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
            None => stand_in::<K, V, DefaultHashBuilder>().try_get_or_load_many(keys, loader),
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
            None => {
                stand_in::<K, V, DefaultHashBuilder>()
                    .try_get_or_load_many_async(keys, loader)
                    .await
            }
        }
    }

    /// As [`Cache::get_or_claim`]. Start the query after the claim is made, not before.
    ///
    /// While the cache is off, every caller gets a [`Lookup::Miss`] whose claim stores nothing.
    pub fn get_or_claim<Q>(&self, key: &Q, is_usable: impl FnMut(&V) -> bool) -> Lookup<'_, K, V, S>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        S: Default,
    {
        match self.trusted() {
            Some(cache) => cache.get_or_claim(key, is_usable),
            None => miss(key),
        }
    }

    /// As [`get_or_claim`](Self::get_or_claim), for async code.
    ///
    /// ```
    /// use farsight::Lookup;
    /// use farsight_postgres::CoherentCache;
    /// # async fn select_name(id: i64) -> std::io::Result<String> { Ok(String::new()) }
    ///
    /// async fn name(names: &CoherentCache<i64, String>, id: i64) -> std::io::Result<String> {
    ///     Ok(match names.get_or_claim_async(&id, |_| true).await {
    ///         Lookup::Hit(name) => name,
    ///         Lookup::Miss(claim) | Lookup::Stale(_, claim) => claim.insert(select_name(id).await?),
    ///     })
    /// }
    /// ```
    pub async fn get_or_claim_async<Q>(
        &self,
        key: &Q,
        is_usable: impl FnMut(&V) -> bool,
    ) -> Lookup<'_, K, V, S>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        S: Default,
    {
        match self.trusted() {
            Some(cache) => cache.get_or_claim_async(key, is_usable).await,
            None => miss(key),
        }
    }

    fn trusted(&self) -> Option<&Cache<K, V, S>> {
        if self.is_listening() {
            return Some(&self.cache);
        }
        self.subscription.bypasses.fetch_add(1, Ordering::Relaxed);
        None
    }
}

/// Treats repeated and unasked keys as the real cache does, but stores nothing, and shares no load
/// with other calls: one that began earlier may already be out of date.
fn stand_in<K, V, S: BuildHasher + Default>() -> Cache<K, V, S> {
    Cache::builder(0).hasher(S::default()).build()
}

/// A claim that is shared with no other call, and stores nothing.
fn miss<'a, K, V, S, Q>(key: &Q) -> Lookup<'a, K, V, S>
where
    K: Hash + Eq + Borrow<Q> + 'static,
    V: Clone + 'static,
    S: BuildHasher + Default + 'static,
    Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
{
    match stand_in().get_or_claim(key, |_| false) {
        Lookup::Miss(claim) | Lookup::Stale(_, claim) => Lookup::Miss(claim.detach()),
        Lookup::Hit(_) => unreachable!("the test accepts no value"),
    }
}

impl<K, V, S> Clone for CoherentCache<K, V, S> {
    fn clone(&self) -> Self {
        let (subscription, listener) = (Arc::clone(&self.subscription), Arc::clone(&self.listener));
        Self { cache: self.cache.clone(), subscription, listener }
    }
}

impl<K, V, S> fmt::Debug for CoherentCache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listening = self.subscription.lease.is_valid();
        f.debug_struct("CoherentCache").field("listening", &listening).finish_non_exhaustive()
    }
}
