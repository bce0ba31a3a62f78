//! Loading: the calls that take a loader for one key.

mod bulk;
mod claim;
mod future;
mod protocol;
mod stopwatch;

use std::borrow::Borrow;
use std::convert::identity;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

pub use claim::{Claim, Lookup};

use self::future::Loading;
use self::protocol::{Caller, any_value, infallible, run_blocking};
use super::Cache;
use super::hash::hash_key;
use crate::panics::drop_before_returning;
use crate::shard::Runner;

/// A lookup, or the error of a load that it has joined.
type TryLookup<'a, K, V, S, E> = Result<Lookup<'a, K, V, S>, Arc<E>>;

impl<K: Hash + Eq, V: Clone, S: BuildHasher> Cache<K, V, S> {
    #[inline(never)]
    fn load_blocking<Q, E>(
        &self,
        hash: u64,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        match self.try_start(hash, key.to_owned(), Runner::here()) {
            Ok(pending) => {
                let claim = &mut Claim::start(pending);
                claim.conclude(loader())
            }
            Err(owned) => self.load_in_turn(hash, (key, owned), loader),
        }
    }

    #[cold]
    #[inline(never)]
    fn load_in_turn<Q, E>(
        &self,
        hash: u64,
        key: (&Q, K),
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let lookup = self.value_or_claim(hash, key, any_value, Caller::Thread, Runner::here);
        let mut claim = match run_blocking(lookup)? {
            Lookup::Hit(value) => return drop_before_returning(loader, Ok(value)),
            Lookup::Miss(claim) => claim,
            Lookup::Stale(old, claim) => drop_before_returning(old, claim),
        };
        let result = claim.conclude(loader());
        drop_before_returning(claim, result)
    }

    /// The first step of an async call: the value on a hit, or else the rest.
    #[inline(always)]
    fn hit_or_later<Q, E>(
        &self,
        key: &Q,
        mut is_usable: impl FnMut(&V) -> bool,
        runner: fn() -> Runner,
    ) -> Result<V, impl Future<Output = TryLookup<'_, K, V, S, E>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let hash = hash_key(&self.inner.hasher, key);
        match self.inner.hit(hash, key, &mut is_usable) {
            Some(value) => Ok(value),
            None => Err(self.after_miss(hash, key, is_usable, runner)),
        }
    }

    async fn after_miss<Q, E>(
        &self,
        hash: u64,
        key: &Q,
        is_usable: impl FnMut(&V) -> bool,
        runner: fn() -> Runner,
    ) -> TryLookup<'_, K, V, S, E>
    where
        Q: ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let owned = match self.try_start(hash, key.to_owned(), runner()) {
            Ok(pending) => return Ok(Lookup::Miss(Claim::start(pending))),
            Err(owned) => owned,
        };
        self.value_or_claim(hash, (key, owned), is_usable, Caller::Task, runner).await
    }

    /// The key's value, from `loader` if it is missing.
    ///
    /// Callers that miss the same key, whether threads or tasks, share one load. It holds no lock,
    /// and may use the cache. If it panics, a waiting caller runs its own loader. If the key is
    /// inserted, removed or cleared meanwhile, the loaded value goes to those who already wait but
    /// is not stored.
    ///
    /// A loader that asks for its own key, or threads whose loaders ask for each other's keys, do
    /// not hang: the inner call runs its own loader and stores nothing.
    ///
    /// ```
    /// let cache: farsight::Cache<String, usize> = farsight::Cache::new(100);
    /// assert_eq!(cache.get_or_load("word", || 4), 4);
    /// assert_eq!(cache.get_or_load("word", || unreachable!()), 4);
    /// ```
    #[inline(always)]
    pub fn get_or_load<Q>(&self, key: &Q, loader: impl FnOnce() -> V) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = hash_key(&self.inner.hasher, key);
        let load = || infallible(self.load_blocking(hash, key, || Ok(loader())));
        self.inner.hit(hash, key, any_value).unwrap_or_else(load)
    }

    /// Like [`get_or_load`](Self::get_or_load), for a loader that can fail.
    ///
    /// # Errors
    /// The loader's error goes to all who wait for it, and is not stored. A waiter whose own
    /// loader has another error type, or none, loads the key itself. To get the error in its own
    /// type, use [`get_or_claim`](Self::get_or_claim).
    ///
    /// ```
    /// let ports: farsight::Cache<String, u16> = farsight::Cache::new(100);
    /// assert!(ports.try_get_or_load("web", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_load("web", || "80".parse()), Ok(80));
    /// ```
    #[inline(always)]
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
        let hash = hash_key(&self.inner.hasher, key);
        self.inner
            .hit(hash, key, any_value)
            .map_or_else(|| self.load_blocking(hash, key, loader), Ok)
    }

    /// Like [`get_or_load`](Self::get_or_load), for any async runtime. `loader` is polled only if
    /// this caller is the one to load.
    ///
    /// The future may be dropped at any point. If it was loading, a waiter takes over.
    ///
    /// ```
    /// # futures_executor::block_on(async {
    /// let cache = farsight::Cache::new(100);
    /// assert_eq!(cache.get_or_load_async(&1, async { "one" }).await, "one");
    /// # });
    /// ```
    #[inline(always)]
    pub fn get_or_load_async<Q>(
        &self,
        key: &Q,
        loader: impl Future<Output = V>,
    ) -> impl Future<Output = V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Loading::new(
            #[inline(always)]
            move || self.hit_or_later(key, any_value, Runner::here),
            loader,
            Ok,
            infallible,
        )
    }

    /// Like [`try_get_or_load`](Self::try_get_or_load), for any async runtime.
    ///
    /// # Errors
    /// As for `try_get_or_load`.
    #[inline(always)]
    pub fn try_get_or_load_async<Q, E>(
        &self,
        key: &Q,
        loader: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        Loading::new(
            #[inline(always)]
            move || self.hit_or_later(key, any_value, Runner::here),
            loader,
            identity,
            identity,
        )
    }
}
