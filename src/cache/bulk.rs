//! Loading many keys with one call of a loader.
//!
//! A caller first leads every missing key that it can, loads those and ends their flights, and
//! only then waits for the keys that others are loading. Nobody waits while leading, so batches
//! cannot deadlock however they overlap.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::mem::take;
use std::pin::pin;
use std::sync::Arc;

use super::hash::hash_key;
use super::lead::Lead;
use super::load::{Caller, Turn, infallible, run_blocking, shared_result};
use super::{Cache, Inner};
use crate::shard::{Only, Outcome};

/// The keys for one call of the loader.
struct Batch<'a, K, V> {
    leads: Vec<Lead<'a, K, V>>,
    /// Keys whose flights wait for this caller. They are loaded again and not stored.
    unshared: Vec<K>,
    only_refreshes: bool,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Inner<K, V, S> {
    /// Splits keys into the values at hand and the distinct keys to load.
    fn sort_out(&self, keys: impl IntoIterator<Item = K>) -> (HashMap<K, V>, Vec<K>) {
        let (mut found, mut missing, mut seen) = (HashMap::new(), Vec::new(), HashSet::new());
        for key in keys {
            if found.contains_key(&key) || seen.contains(&key) {
                continue;
            }
            if let Some(value) = self.fresh(hash_key(&self.hasher, &key), &key) {
                found.insert(key, value);
            } else {
                seen.insert(key.clone());
                missing.push(key);
            }
        }
        (found, missing)
    }

    async fn load_many<I, E, F>(
        &self,
        (mut found, mut missing): (HashMap<K, V>, Vec<K>),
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
            let only_refreshes = unshared.is_empty();
            let mut batch =
                Batch { leads: Vec::new(), unshared: take(&mut unshared), only_refreshes };
            let mut joined = Vec::new();
            for key in take(&mut missing) {
                match self.take_turn(hash_key(&self.hasher, &key), key.clone()) {
                    Turn::Use(value) => drop(found.insert(key, value)),
                    Turn::Join(flight) => joined.push((key, flight)),
                    Turn::Lead { lead, refresh } => {
                        batch.leads.push(lead);
                        batch.only_refreshes &= refresh;
                    }
                }
            }
            let led = batch.leads.iter().map(|lead| &lead.flight().key);
            let asked: Vec<K> = led.chain(&batch.unshared).cloned().collect();
            if !asked.is_empty() {
                let loading = pin!(async { loader(asked).await.map(HashMap::from_iter) });
                // Moved here, so that a cancelled loader is dropped after its flights have ended.
                let batch = batch;
                match self.run_loader(loading, &batch.leads).await {
                    (Ok(loaded), cost) => self.store_batch(batch, loaded, cost, &mut found),
                    (Err(error), _) => self.fail_batch(batch, Arc::new(error), &mut found)?,
                }
            }
            for (key, flight) in joined {
                if !self.join(&flight, caller).await {
                    unshared.push(key);
                } else if let Some(result) = shared_result(&flight) {
                    found.insert(key, result?);
                } else if !matches!(flight.outcome(), Some(Outcome::NotFound)) {
                    missing.push(key);
                }
            }
        }
        Ok(found)
    }

    fn store_batch(
        &self,
        batch: Batch<'_, K, V>,
        mut loaded: HashMap<K, V>,
        cost: Option<u64>,
        found: &mut HashMap<K, V>,
    ) {
        let cost = cost.map(|total| total / (batch.leads.len() + batch.unshared.len()) as u64);
        for lead in &batch.leads {
            let key = &lead.flight().key;
            let hash = hash_key(&self.hasher, key);
            if let Some((key, value)) = loaded.remove_entry(key) {
                self.store_loaded(lead, hash, key.clone(), &value, cost);
                found.insert(key, value);
            } else {
                // If this was a refresh, the old value is of something that no longer exists.
                let end = || lead.end_with(|| Some(Outcome::NotFound));
                self.remove(hash, key, Only::ByFlight(lead.flight()), |_| end());
            }
        }
        found.extend(batch.unshared.iter().filter_map(|key| loaded.remove_entry(key)));
    }

    /// Hands the error to the waiters. The caller is spared it if old values cover the batch.
    fn fail_batch<E: Send + Sync + 'static>(
        &self,
        batch: Batch<'_, K, V>,
        error: Arc<E>,
        found: &mut HashMap<K, V>,
    ) -> Result<(), Arc<E>> {
        for lead in &batch.leads {
            lead.end_with(|| Some(Outcome::Error(error.clone())));
        }
        if !batch.only_refreshes {
            return Err(error);
        }
        for key in batch.leads.iter().map(|lead| &lead.flight().key) {
            let old = self.peek(hash_key(&self.hasher, key), key).ok_or_else(|| error.clone())?;
            found.insert(key.clone(), old.value().clone());
        }
        Ok(())
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Cache<K, V, S> {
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
        run_blocking(self.inner.load_many(self.inner.sort_out(keys), Caller::Thread, loader))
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
        let sorted = self.inner.sort_out(keys);
        self.inner.load_many(sorted, Caller::Task, loader).await
    }
}
