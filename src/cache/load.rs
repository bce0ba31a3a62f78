//! Loading one key.
//!
//! The protocol is written once, as a future. A blocking call polls that future a single time,
//! having told it to park the thread where it would otherwise return `Pending`.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::hash::hash_key;
use super::lead::Lead;
use super::{Cache, Inner};
use crate::raw::{Counter, Glance};
use crate::shard::{Flight, Outcome, Start, Waiting};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    Thread,
    Task,
}

/// Runs a future that was made for [`Caller::Thread`].
pub(super) fn run_blocking<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a thread parks where a task would yield"),
    }
}

pub(super) fn infallible<T>(result: Result<T, Arc<Infallible>>) -> T {
    result.unwrap_or_else(|error| match *error {})
}

pub(super) enum Turn<'a, K, V> {
    Use(V),
    Join(Arc<Flight<K, V>>),
    Lead { lead: Lead<'a, K, V>, refresh: bool },
}

/// Counts one call of a loader, as failed unless it is told otherwise.
struct Stopwatch<'a, K, V, S> {
    inner: &'a Inner<K, V, S>,
    started: Option<u64>,
    elapsed: Option<u64>,
    failed: bool,
}

impl<K, V, S> Stopwatch<'_, K, V, S> {
    fn stop(&mut self) -> Option<u64> {
        if let Some(started) = self.started.take() {
            self.elapsed = Some(self.inner.store.now().saturating_sub(started));
        }
        self.elapsed
    }
}

impl<K, V, S> Drop for Stopwatch<'_, K, V, S> {
    fn drop(&mut self) {
        if self.inner.counting {
            let reader = self.inner.store.reader();
            reader.count(Counter::Loads, 1);
            reader.count(Counter::FailedLoads, u64::from(self.failed));
            reader.count(Counter::LoadNanos, self.stop().unwrap_or(0));
        }
    }
}

impl<K: Hash + Eq, V: Clone, S> Inner<K, V, S> {
    /// The key's value, unless it is missing or due for a refresh.
    #[inline(always)]
    pub(super) fn fresh<Q>(&self, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        match self.read_plainly(hash, key) {
            Glance::Found(entry) => Some(entry.value().clone()),
            Glance::Absent => None,
            Glance::Unsure => self.fresh_in_general(hash, key),
        }
    }

    #[inline(never)]
    fn fresh_in_general<Q>(&self, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let entry = self.read(hash, key)?;
        (!self.store.wants_refresh(self.store.address(hash), &entry)).then(|| entry.value().clone())
    }

    pub(super) fn take_turn(&self, hash: u64, key: K) -> Turn<'_, K, V> {
        let lead = Lead::new(&self.store, Flight::load(key, self.store.address(hash)));
        let turn = match self.store.start_load(lead.flight()) {
            Start::Use(entry) => Turn::Use(entry.value().clone()),
            Start::Join(running) => Turn::Join(running),
            Start::Lead { refresh } => return Turn::Lead { lead, refresh },
        };
        lead.end_unlisted();
        turn
    }

    /// Waits for a flight to end. Returns false at once if the flight waits for this caller.
    pub(super) async fn join(&self, flight: &Flight<K, V>, caller: Caller) -> bool {
        match caller {
            Caller::Thread => self.store.wait(flight),
            Caller::Task => {
                let Some(waiting) = Waiting::new(flight) else { return false };
                waiting.await;
                true
            }
        }
    }

    /// Runs a loader on behalf of `leads`, and returns its result and the time that it took.
    pub(super) async fn run_loader<T, E>(
        &self,
        mut loader: Pin<&mut impl Future<Output = Result<T, E>>>,
        leads: &[Lead<'_, K, V>],
    ) -> (Result<T, E>, Option<u64>) {
        let started = self.times_loads.then(|| self.store.now());
        let mut stopwatch = Stopwatch { inner: self, started, elapsed: None, failed: true };
        let result = poll_fn(|context| {
            leads.iter().for_each(|lead| lead.flight().set_polled(true));
            let poll = loader.as_mut().poll(context);
            if poll.is_pending() {
                leads.iter().for_each(|lead| lead.flight().set_polled(false));
            }
            poll
        })
        .await;
        stopwatch.failed = result.is_err();
        (result, stopwatch.stop())
    }

    /// Stores a loaded value unless its key was invalidated meanwhile, and hands it to the waiters.
    pub(super) fn store_loaded(
        &self,
        lead: &Lead<'_, K, V>,
        hash: u64,
        key: K,
        value: &V,
        cost: Option<u64>,
    ) {
        let entry = (key, value.clone());
        drop(self.write(hash, entry, None, cost, Some(lead.flight()), || lead.end_stored(value)));
    }

    async fn load<Q, E>(
        &self,
        hash: u64,
        key: &Q,
        caller: Caller,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        // Before the lead, so that a cancelled loader is dropped after its flight has ended.
        let loader = pin!(loader);
        let (lead, refresh) = loop {
            let flight = match self.take_turn(hash, key.to_owned()) {
                Turn::Use(value) => return Ok(value),
                Turn::Lead { lead, refresh } => break (lead, refresh),
                Turn::Join(flight) => flight,
            };
            if !self.join(&flight, caller).await {
                return self.run_loader(loader, &[]).await.0.map_err(Arc::new);
            }
            if let Some(result) = shared_result(&flight) {
                return result;
            }
        };
        match self.run_loader(loader, std::slice::from_ref(&lead)).await {
            (Ok(value), cost) => {
                self.store_loaded(&lead, hash, key.to_owned(), &value, cost);
                Ok(value)
            }
            (Err(error), _) => {
                let error = Arc::new(error);
                lead.end_with(|| Some(Outcome::Error(error.clone())));
                let old = if refresh { self.peek(hash, key) } else { None };
                old.map(|entry| entry.value().clone()).ok_or(error)
            }
        }
    }

    #[inline(never)]
    fn load_blocking<Q, E>(
        &self,
        hash: u64,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        run_blocking(self.load(hash, key, Caller::Thread, async { loader() }))
    }
}

/// What an ended flight leaves for a waiter, if it is anything that the waiter can return.
pub(super) fn shared_result<K, V: Clone, E: Send + Sync + 'static>(
    flight: &Flight<K, V>,
) -> Option<Result<V, Arc<E>>> {
    match flight.outcome()? {
        Outcome::Value(value) => Some(Ok(value.clone())),
        Outcome::Error(error) => Arc::clone(error).downcast().ok().map(Err),
        Outcome::NotFound => None,
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> Cache<K, V, S> {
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
        let load = || infallible(self.inner.load_blocking(hash, key, || Ok(loader())));
        self.inner.fresh(hash, key).unwrap_or_else(load)
    }

    /// Like [`get_or_load`](Self::get_or_load), for a loader that can fail.
    ///
    /// # Errors
    /// The loader's error goes to all who wait for it, and is not stored. A waiter whose own
    /// loader has another error type, or none, loads the key itself.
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
        self.inner.fresh(hash, key).map_or_else(|| self.inner.load_blocking(hash, key, loader), Ok)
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
    pub async fn get_or_load_async<Q>(&self, key: &Q, loader: impl Future<Output = V>) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        infallible(self.try_get_or_load_async(key, async { Ok(loader.await) }).await)
    }

    /// Like [`try_get_or_load`](Self::try_get_or_load), for any async runtime.
    ///
    /// # Errors
    /// As for `try_get_or_load`.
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
        let hash = hash_key(&self.inner.hasher, key);
        if let Some(value) = self.inner.fresh(hash, key) {
            return Ok(value);
        }
        // Boxed, so that the callers' futures do not carry the loader several times over.
        Box::pin(self.inner.load(hash, key, Caller::Task, loader)).await
    }
}
