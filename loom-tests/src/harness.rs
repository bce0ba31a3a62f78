//! What the models share.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, Mutex};

use farsight::{CacheBuilder, Lookup, Policy, RemovalCause};
use loom::thread::JoinHandle;

pub type Cache = farsight::Cache<u64, Value, Fixed>;
pub type Claim = farsight::Claim<'static, u64, Value, Fixed>;

/// Runs `body` under every schedule with up to `preemptions` forced switches, or as many as
/// `LOOM_MAX_PREEMPTIONS` says. It fails if a [`Value`] leaks.
pub fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 20_000;
    let body = Arc::new(body);
    // Loom remembers only the last access to each atomic, so what it explores depends on which
    // thread runs first.
    for swapped in [false, true] {
        SWAPPED.set(swapped);
        let body = Arc::clone(&body);
        builder.check(move || {
            body();
            assert_eq!(Value::alive(), 0, "a value leaked, or was dropped twice");
        });
    }
}

pub fn spawn<T: 'static>(cache: &Cache, work: impl FnOnce(&Cache) -> T + 'static) -> JoinHandle<T> {
    let cache = cache.clone();
    loom::thread::spawn(move || work(&cache))
}

/// Runs the two at once, on threads that have read the cache's entries before. A thread's first
/// read multiplies the schedules, so [`race_as_newcomers`] explores it apart.
pub fn race<A: 'static, B: 'static>(
    cache: &Cache,
    first: impl FnOnce(&Cache) -> A + 'static,
    second: impl FnOnce(&Cache) -> B + 'static,
) -> (A, B) {
    race_after(|cache| _ = (0..4).any(|key| cache.contains_key(&key)), cache, first, second)
}

pub fn race_as_newcomers<A: 'static, B: 'static>(
    cache: &Cache,
    first: impl FnOnce(&Cache) -> A + 'static,
    second: impl FnOnce(&Cache) -> B + 'static,
) -> (A, B) {
    race_after(|_| {}, cache, first, second)
}

fn race_after<A: 'static, B: 'static>(
    prepare: fn(&Cache),
    cache: &Cache,
    first: impl FnOnce(&Cache) -> A + 'static,
    second: impl FnOnce(&Cache) -> B + 'static,
) -> (A, B) {
    prepare(cache);
    if SWAPPED.get() {
        let second = spawn_after(prepare, cache, second);
        return (first(cache), second.join().unwrap());
    }
    let first = spawn_after(prepare, cache, first);
    let second = second(cache);
    (first.join().unwrap(), second)
}

/// Returns once the new thread has run `prepare`.
fn spawn_after<T: 'static>(
    prepare: fn(&Cache),
    cache: &Cache,
    work: impl FnOnce(&Cache) -> T + 'static,
) -> JoinHandle<T> {
    let (prepared, wait) = loom::sync::mpsc::channel();
    let thread = spawn(cache, move |cache| {
        prepare(cache);
        prepared.send(()).unwrap();
        work(cache)
    });
    wait.recv().unwrap();
    thread
}

/// Loom repeats a model, so hashes must not change from run to run.
#[derive(Clone, Copy)]
pub enum Fixed {
    /// Of two shards, keys 0 and 2 fall on one and keys 1 and 3 on the other.
    Spread,
    Colliding,
}

pub struct Masked {
    key: u64,
    mask: u64,
}

impl BuildHasher for Fixed {
    type Hasher = Masked;

    fn build_hasher(&self) -> Masked {
        Masked { key: 0, mask: if matches!(self, Self::Spread) { u64::MAX } else { 0 } }
    }
}

impl Hasher for Masked {
    fn write(&mut self, bytes: &[u8]) {
        self.key = u64::from_ne_bytes(bytes.try_into().expect("keys are u64"));
    }

    fn finish(&self) -> u64 {
        self.key & self.mask
    }
}

pub fn builder(capacity: u64) -> CacheBuilder<u64, Value, Fixed> {
    farsight::Cache::builder(capacity).policy(Policy::Fifo).hasher(Fixed::Spread)
}

/// Builds the cache and gives each of `keys` ten times itself as its value.
pub fn filled(builder: CacheBuilder<u64, Value, Fixed>, keys: &[u64]) -> Cache {
    let cache = builder.build();
    keys.iter().for_each(|&key| put(&cache, key, key * 10));
    cache
}

pub fn put(cache: &Cache, key: u64, value: u64) {
    assert!(cache.insert(key, Value::new(value)));
}

pub fn get(cache: &Cache, key: u64) -> Option<u64> {
    cache.get_with(&key, Value::number)
}

pub fn remove(cache: &Cache, key: u64) -> Option<u64> {
    cache.remove(&key).as_ref().map(Value::number)
}

pub fn load(cache: &Cache, key: u64, loader: impl FnOnce() -> u64) -> u64 {
    cache.get_or_load(&key, || Value::new(loader())).number()
}

/// For a key that is missing or due for a refresh.
pub fn claim(cache: &Cache, key: u64) -> Claim {
    match cache.get_or_claim(&key, |_| true) {
        Lookup::Miss(claim) | Lookup::Stale(_, claim) => claim.detach(),
        Lookup::Hit(_) => panic!("key {key} needs no load"),
    }
}

/// The entries of a cache at rest, in order, which must agree with its length.
pub fn contents(cache: &Cache) -> Vec<(u64, u64)> {
    let mut entries: Vec<_> = cache.iter().map(|(key, value)| (key, value.number())).collect();
    entries.sort_unstable();
    assert_eq!(cache.len(), entries.len());
    entries
}

std::thread_local! {
    // All of a model's threads take turns on one thread of the system.
    static ALIVE: Cell<isize> = const { Cell::new(0) };
    static SWAPPED: Cell<bool> = const { Cell::new(false) };
}

/// A number that needs dropping, and is counted.
pub struct Value(u64);

impl Value {
    pub fn new(number: u64) -> Self {
        ALIVE.set(ALIVE.get() + 1);
        Self(number)
    }

    pub fn number(&self) -> u64 {
        self.0
    }

    pub fn alive() -> isize {
        ALIVE.get()
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self::new(self.0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        ALIVE.set(ALIVE.get() - 1);
    }
}

/// What a listener was told. Loom does not see this lock, so it orders nothing.
#[derive(Clone, Default)]
pub struct Departures(Arc<Mutex<Vec<(u64, RemovalCause)>>>);

impl Departures {
    pub fn listener(&self) -> impl Fn(&u64, &Value, RemovalCause) + Send + Sync + use<> {
        let log = self.clone();
        move |_, value, cause| log.0.lock().unwrap().push((value.number(), cause))
    }

    pub fn sorted(&self) -> Vec<(u64, RemovalCause)> {
        let mut departures = self.0.lock().unwrap().clone();
        departures.sort_unstable_by_key(|&(value, _)| value);
        departures
    }
}

#[test]
fn even_and_odd_keys_fall_on_different_shards() {
    model(0, || {
        // In one shard, FIFO would evict the oldest key.
        assert_eq!(contents(&filled(builder(2).shards(2), &[0, 1, 3])), [(0, 0), (3, 30)]);
        assert_eq!(contents(&filled(builder(2).shards(2), &[1, 0, 2])), [(1, 10), (2, 20)]);
    });
}
