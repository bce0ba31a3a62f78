//! Loading in the caller's own code: a lookup that returns the value or the right to load it.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use super::protocol::{Caller, infallible, run_blocking};
use super::stopwatch::Stopwatch;
use crate::cache::hash::hash_key;
use crate::cache::pending::Pending;
use crate::cache::write::{Lifetime, Terms};
use crate::cache::{Cache, DefaultHashBuilder};
use crate::clock::span;
use crate::panics::drop_before_returning;
use crate::shard::{Outcome, Runner};

/// What [`Cache::get_or_claim`] has found. Every value in it has passed the caller's test.
#[must_use]
pub enum Lookup<'a, K, V, S = DefaultHashBuilder> {
    /// A cached value, or that of a load that the caller waited for.
    Hit(V),
    /// A value that is past [`refresh_after`](crate::CacheBuilder::refresh_after) but may still be
    /// served. This caller is the one to load it again.
    Stale(V, Claim<'a, K, V, S>),
    /// There is no value that passes, and this caller is the one to load it.
    Miss(Claim<'a, K, V, S>),
}

/// The right to load one key. Other callers that need the key wait until it is used or dropped.
///
/// Dropping it counts as a failed load: an old value stays, the pause of
/// [`refresh_retry_after`](crate::CacheBuilder::refresh_retry_after) begins, and one of those who
/// wait takes over. They wait for as long as it is held, so give a load a timeout.
#[must_use = "dropping it gives up the load"]
pub struct Claim<'a, K, V, S = DefaultHashBuilder> {
    pub(super) pending: Pending<'a, K, V, S>,
    stopwatch: Stopwatch,
}

impl<'a, K, V, S> Claim<'a, K, V, S> {
    #[inline(always)]
    pub(super) fn start(pending: Pending<'a, K, V, S>) -> Self {
        Self { stopwatch: Stopwatch::start(&pending.cache.inner), pending }
    }

    /// The key to load.
    pub fn key(&self) -> &K {
        self.pending.key()
    }

    /// A claim that borrows nothing, to hand to another thread or task.
    ///
    /// The cache then no longer knows where the load runs. Whoever holds a detached claim must not
    /// wait for its key, directly or through another load or an update: that wait would never end.
    ///
    /// ```
    /// use farsight::{Cache, Lookup};
    ///
    /// let cache = Cache::new(100);
    /// if let Lookup::Miss(claim) = cache.get_or_claim(&7, |_| true) {
    ///     let claim = claim.detach();
    ///     std::thread::spawn(move || claim.insert("loaded elsewhere"));
    /// }
    /// assert_eq!(cache.get_or_load(&7, || unreachable!()), "loaded elsewhere");
    /// ```
    pub fn detach(mut self) -> Claim<'static, K, V, S> {
        Claim { pending: self.pending.detach(), stopwatch: self.stopwatch.take() }
    }
}

impl<K: Hash + Eq, V: Clone, S> Claim<'_, K, V, S> {
    /// Stores the value, gives it to those who wait, and returns it. It is not stored if the key
    /// was written or invalidated since the claim was made, or if [`Cache::insert`] would refuse it.
    pub fn insert(self, value: V) -> V {
        self.insert_for(value, Lifetime::Usual)
    }

    /// Like [`insert`](Self::insert), with a time to live of its own in place of the cache's.
    pub fn insert_with_ttl(self, value: V, time_to_live: Duration) -> V {
        self.insert_for(value, Lifetime::For(span(time_to_live)))
    }

    /// Says that the key does not exist: nothing is stored, and the old value, if any, is removed.
    /// The next caller, or one who waits, looks for it again. To remember "not found" instead,
    /// make the value an `Option`.
    pub fn remove(mut self) {
        self.stopwatch.succeed(&self.pending.cache.inner);
        self.pending.remove(Some(Outcome::NotFound));
    }

    #[inline(always)]
    fn insert_for(mut self, value: V, lifetime: Lifetime) -> V {
        let value = self.store(value, lifetime);
        drop_before_returning(self, value)
    }

    #[inline(always)]
    fn store(&mut self, value: V, lifetime: Lifetime) -> V {
        let terms = Terms { lifetime, ..self.stopwatch.succeed(&self.pending.cache.inner) };
        self.pending.store(value.clone(), terms, &|| Some(Outcome::Value(value.clone())));
        value
    }

    /// Ends the load with a loader's result. An error is shared with those who wait, and a failed
    /// refresh returns the old value.
    #[inline(always)]
    pub(super) fn conclude<E>(&mut self, result: Result<V, E>) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        let error = match result {
            Ok(value) => return Ok(self.store(value, Lifetime::Usual)),
            Err(error) => Arc::new(error),
        };
        self.stopwatch.fail(&self.pending.cache.inner);
        let old = self.pending.old_value();
        self.pending.give_up(Some(Outcome::Error(error.clone())));
        let result = old.ok_or_else(|| Arc::clone(&error));
        drop_before_returning(error, result)
    }
}

impl<K, V, S> Drop for Claim<'_, K, V, S> {
    #[inline(always)]
    fn drop(&mut self) {
        self.stopwatch.fail(&self.pending.cache.inner);
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> Cache<K, V, S> {
    /// The key's value if `is_usable` accepts it, or else the right to load it: for the loads that
    /// [`get_or_load`](Self::get_or_load) cannot express. Pass `|_| true` to take any value.
    ///
    /// One caller gets the [`Claim`]. The others wait for its value, unless an old one passes their
    /// test. `is_usable` may be asked more than once, and must not write the key.
    ///
    /// Errors and "not found" are not shared: those who wait then get the claim one after another,
    /// so a crowd behind a slow, failing source queues up. Put a timeout around the call, or use
    /// [`try_get_or_load`](Self::try_get_or_load), which fails them all at once.
    ///
    /// With your own error type, and a row that may not exist:
    ///
    /// ```
    /// use farsight::{Cache, Lookup};
    /// # fn query(id: u64) -> std::io::Result<Option<String>> { Ok((id == 7).then(|| "Ada".into())) }
    ///
    /// fn name(names: &Cache<u64, String>, id: u64) -> std::io::Result<Option<String>> {
    ///     let claim = match names.get_or_claim(&id, |_| true) {
    ///         Lookup::Hit(name) => return Ok(Some(name)),
    ///         Lookup::Miss(claim) | Lookup::Stale(_, claim) => claim,
    ///     };
    ///     let Some(name) = query(id)? else {
    ///         claim.remove();
    ///         return Ok(None);
    ///     };
    ///     Ok(Some(claim.insert(name)))
    /// }
    ///
    /// let names = Cache::new(100);
    /// assert_eq!((name(&names, 7)?.as_deref(), name(&names, 8)?, names.len()), (Some("Ada"), None, 1));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// Loading again what is stale by your own test:
    ///
    /// ```
    /// # use farsight::{Cache, Lookup};
    /// let schemas = Cache::new(100);
    /// schemas.insert("users", 4);
    /// let version = match schemas.get_or_claim(&"users", |&version| version >= 5) {
    ///     Lookup::Hit(version) => version,
    ///     Lookup::Miss(claim) | Lookup::Stale(_, claim) => claim.insert(5),
    /// };
    /// assert_eq!(version, 5);
    /// ```
    ///
    /// The thread that made a claim does not hang if it asks for the key again: it gets a second
    /// claim, which stores nothing. Any other thread waits, even one that the claim was moved to.
    #[inline(always)]
    pub fn get_or_claim<Q>(
        &self,
        key: &Q,
        mut is_usable: impl FnMut(&V) -> bool,
    ) -> Lookup<'_, K, V, S>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = hash_key(&self.inner.hasher, key);
        match self.inner.hit(hash, key, &mut is_usable) {
            Some(value) => Lookup::Hit(value),
            None => {
                let lookup = self.claim_blocking(hash, key, &mut is_usable);
                drop_before_returning(is_usable, lookup)
            }
        }
    }

    #[inline(never)]
    fn claim_blocking<Q: ToOwned<Owned = K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        is_usable: impl FnMut(&V) -> bool,
    ) -> Lookup<'_, K, V, S> {
        let runner = Runner::last_seen_here;
        match self.try_start(hash, key.to_owned(), runner()) {
            Ok(pending) => Lookup::Miss(Claim::start(pending)),
            Err(owned) => {
                let lookup =
                    self.value_or_claim(hash, (key, owned), is_usable, Caller::Thread, runner);
                infallible(run_blocking(lookup))
            }
        }
    }

    /// Like [`get_or_claim`](Self::get_or_claim), for any async runtime. A task that awaits a key
    /// whose claim it still holds waits for ever.
    ///
    /// A refresh that no request waits for:
    ///
    /// ```
    /// use farsight::{Cache, Lookup};
    /// # use std::time::Duration;
    /// # async fn query() -> u32 { 2 }
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    ///
    /// let prices = Cache::builder(100).refresh_after(Duration::ZERO).build();
    /// prices.insert("tea", 1);
    /// let price = match prices.get_or_claim_async(&"tea", |_| true).await {
    ///     Lookup::Hit(price) => price,
    ///     Lookup::Miss(claim) => claim.insert(query().await),
    ///     Lookup::Stale(price, claim) => {
    ///         let claim = claim.detach();
    ///         tokio::spawn(async move { claim.insert(query().await) });
    ///         price
    ///     }
    /// };
    /// assert_eq!(price, 1);
    /// # });
    /// ```
    #[inline(always)]
    pub async fn get_or_claim_async<Q>(
        &self,
        key: &Q,
        mut is_usable: impl FnMut(&V) -> bool,
    ) -> Lookup<'_, K, V, S>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let later = match self.hit_or_later(key, &mut is_usable, Runner::last_seen_here) {
            Ok(value) => return Lookup::Hit(value),
            Err(later) => later,
        };
        let lookup = infallible(later.await);
        drop_before_returning(is_usable, lookup)
    }
}

impl<K, V, S> fmt::Debug for Claim<'_, K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Claim").finish_non_exhaustive()
    }
}

/// Like the cache's own, this shows no key or value.
impl<K, V, S> fmt::Debug for Lookup<'_, K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Hit(_) => "Hit",
            Self::Stale(..) => "Stale",
            Self::Miss(_) => "Miss",
        };
        formatter.debug_tuple(name).finish_non_exhaustive()
    }
}
