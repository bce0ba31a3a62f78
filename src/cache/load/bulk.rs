//! Loading many keys with one call of a loader.
//!
//! A caller first claims every missing key that it can, loads those and ends their loads, and only
//! then waits for the keys that others are loading. Nobody waits while holding a claim, so batches
//! cannot deadlock however they overlap.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem::take;
use std::pin::{Pin, pin};
use std::sync::Arc;

use super::protocol::{Caller, Turn, any_value, infallible, run_blocking, shared_result};
use super::stopwatch::Stopwatch;
use crate::cache::Cache;
use crate::cache::hash::hash_key;
use crate::cache::pending::Pending;
use crate::cache::write::Terms;
use crate::panics::drop_before_returning;
use crate::shard::{Outcome, Runner};

/// How many keys' buckets, and then entries, are fetched together. Each step has a loop of its
/// own, since a lookup's atomic exchange waits for every load before it.
const PREFETCH_GROUP: usize = 128;

/// The keys for one call of the loader.
struct Batch<'a, K, V, S> {
    cache: &'a Cache<K, V, S>,
    loads: Vec<Pending<'a, K, V, S>>,
    runner: Runner,
    stopwatch: Stopwatch,
}

impl<K, V, S> Drop for Batch<'_, K, V, S> {
    fn drop(&mut self) {
        self.stopwatch.fail(&self.cache.inner);
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S> Batch<'_, K, V, S> {
    async fn run<T>(&mut self, mut loader: Pin<&mut impl Future<Output = T>>) -> T {
        poll_fn(|context| {
            self.runner.become_like(&Runner::here());
            let poll = loader.as_mut().poll(context);
            if poll.is_pending() {
                self.runner.become_like(&Runner::last_seen_here());
            }
            poll
        })
        .await
    }

    fn store(mut self, mut loaded: HashMap<K, V>, found: &mut HashMap<K, V>) {
        let terms = self.stopwatch.succeed(&self.cache.inner);
        let terms = Terms { cost: terms.cost.map(|all| all / self.loads.len() as u64), ..terms };
        for load in &mut self.loads {
            if let Some((key, value)) = loaded.remove_entry(load.key()) {
                load.store(value.clone(), terms, &|| Some(Outcome::Value(value.clone())));
                found.insert(key, value);
            } else {
                // If this was a refresh, the old value is of something that no longer exists.
                load.remove(Some(Outcome::NotFound));
            }
        }
    }

    /// Hands the error to the waiters. The caller is spared it if old values cover the batch.
    fn fail<E>(mut self, error: Arc<E>, found: &mut HashMap<K, V>) -> Result<(), Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        self.stopwatch.fail(&self.cache.inner);
        let old = self.loads.iter().map(|load| Some((load.old_value()?, load.key().clone())));
        let old: Option<Vec<_>> = old.collect();
        self.loads.iter_mut().for_each(|load| load.give_up(Some(Outcome::Error(error.clone()))));
        found.extend(old.ok_or(error)?.into_iter().map(|(value, key)| (key, value)));
        Ok(())
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Cache<K, V, S> {
    /// Splits keys into the values at hand and the distinct keys to load.
    fn sort_out(&self, keys: impl IntoIterator<Item = K>) -> (HashMap<K, V>, Vec<(u64, K)>) {
        let (inner, engine) = (&*self.inner, &self.inner.engine);
        let keys: Vec<_> =
            keys.into_iter().map(|key| (hash_key(&inner.hasher, &key), key)).collect();
        let address = |(hash, _): &(u64, K)| engine.address(*hash);
        let mut found = HashMap::with_capacity(keys.len());
        let (mut missing, mut seen, mut keys) = (Vec::new(), HashSet::new(), keys.into_iter());
        while keys.len() > 0 {
            let group = || keys.as_slice().iter().take(PREFETCH_GROUP).map(address);
            group().for_each(|at| engine.prefetch_bucket(at));
            group().for_each(|at| engine.prefetch_entry(at));
            for (hash, key) in keys.by_ref().take(PREFETCH_GROUP) {
                if let Entry::Vacant(place) = found.entry(key)
                    && !seen.contains(place.key())
                {
                    match inner.hit(hash, place.key(), any_value) {
                        Some(value) => _ = place.insert(value),
                        None => {
                            seen.insert(place.key().clone());
                            missing.push((hash, place.into_key()));
                        }
                    }
                }
            }
        }
        drop_before_returning(seen, (found, missing))
    }

    async fn load_many<I, E, F>(
        &self,
        (mut found, mut missing): (HashMap<K, V>, Vec<(u64, K)>),
        caller: Caller,
        mut loader: impl FnMut(Vec<K>) -> F,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let mut unshared = Vec::new();
        while !missing.is_empty() || !unshared.is_empty() {
            let (mut loads, mut joined, runner) = (Vec::new(), Vec::new(), Runner::here().share());
            for (hash, key) in take(&mut missing) {
                match self.take_turn(hash, key.clone(), &mut any_value, runner.clone()) {
                    Turn::Use(value) => drop(found.insert(key, value)),
                    Turn::Wait(waiting) => joined.push((hash, key, waiting)),
                    Turn::Load(pending, _) => loads.push(pending),
                }
            }
            loads.append(&mut unshared);
            if !loads.is_empty() {
                let asked = loads.iter().map(|load| load.key().clone()).collect();
                let loading = pin!(async { loader(asked).await.map(HashMap::from_iter) });
                // After the loader, so that a cancelled one is dropped after its loads have ended.
                let stopwatch = Stopwatch::start(&self.inner);
                let mut batch = Batch { cache: self, loads, runner, stopwatch };
                match batch.run(loading).await {
                    Ok(loaded) => batch.store(loaded, &mut found),
                    Err(error) => batch.fail(Arc::new(error), &mut found)?,
                }
            }
            for (hash, key, mut waiting) in joined {
                if !caller.wait(&mut waiting).await {
                    unshared.push(Pending::unshared(self, hash, key));
                } else if let Some(result) = shared_result(&waiting, any_value) {
                    found.insert(key, result?);
                } else if !matches!(waiting.outcome(), Some(Outcome::NotFound)) {
                    missing.push((hash, key));
                }
            }
        }
        Ok(found)
    }

    /// The values of many keys, with one call of `loader` for all that are missing.
    ///
    /// The loader gets just the keys that are neither cached nor already being loaded, once each
    /// and in the order given. It is called again only if another caller's load of one of the
    /// keys is abandoned. Keys that it leaves out are left out of the result and are not cached;
    /// to remember "not found", make the value an `Option`. Keys that it was not asked for are
    /// ignored. Everything said of [`get_or_load`](Self::get_or_load) holds for each key, and
    /// overlapping calls never deadlock.
    ///
    /// ```
    /// let squares = farsight::Cache::new(100);
    /// squares.insert(2, 4);
    /// let found = squares.get_or_load_many([1, 2, 3], |missing| {
    ///     assert_eq!(missing, [1, 3]);
    ///     missing.into_iter().map(|n| (n, n * n))
    /// });
    /// assert_eq!((found.len(), found[&3]), (3, 9));
    /// ```
    pub fn get_or_load_many<I>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut loader: impl FnMut(Vec<K>) -> I,
    ) -> HashMap<K, V>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        infallible(self.try_get_or_load_many(keys, |missing| Ok(loader(missing))))
    }

    /// Like [`get_or_load_many`](Self::get_or_load_many), for a loader that can fail.
    ///
    /// # Errors
    /// The error of this loader, or of another caller's that was loading one of the keys.
    pub fn try_get_or_load_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut loader: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let loader = |missing| std::future::ready(loader(missing));
        run_blocking(self.load_many(self.sort_out(keys), Caller::Thread, loader))
    }

    /// Like [`get_or_load_many`](Self::get_or_load_many), for any async runtime.
    ///
    /// ```
    /// # futures_executor::block_on(async {
    /// let squares = farsight::Cache::new(100);
    /// let query = |ids: Vec<u32>| async move { ids.into_iter().map(|n| (n, n * n)) };
    /// assert_eq!(squares.get_or_load_many_async(1..=3, query).await[&2], 4);
    /// # });
    /// ```
    pub async fn get_or_load_many_async<I, F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut loader: impl FnMut(Vec<K>) -> F,
    ) -> HashMap<K, V>
    where
        F: Future<Output = I>,
        I: IntoIterator<Item = (K, V)>,
    {
        let loader = move |missing| {
            let loading = loader(missing);
            async { Ok(loading.await) }
        };
        infallible(self.try_get_or_load_many_async(keys, loader).await)
    }

    /// Like [`try_get_or_load_many`](Self::try_get_or_load_many), for any async runtime.
    ///
    /// # Errors
    /// As for `try_get_or_load_many`.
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
        let sorted = self.sort_out(keys);
        self.load_many(sorted, Caller::Task, loader).await
    }
}
