//! Records what real threads saw of a few hot keys, while other keys make the index grow.

use std::hash::{Hash, Hasher};
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use farsight::{Cache, Policy};

use crate::history::{Call, History, Timed};
use crate::{share_heap, sometimes_yield};

const THREADS: u64 = 4;
const CALLS: u64 = 400;
const HOT_KEYS: u64 = 3;

/// Keys collide in pairs.
#[derive(Clone)]
struct Key(u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0 / 2);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        sometimes_yield(23);
        self.0 == other.0
    }
}

impl Eq for Key {}

fn random_call(cache: &Cache<Key, u64>, key: Key, new: u64, rng: &mut fastrand::Rng) -> Call {
    match rng.u32(..200) {
        ..60 => Call::Get(cache.get(&key)),
        60..70 => Call::Get(cache.peek(&key)),
        70..105 => {
            cache.insert(key, new);
            Call::Insert(new)
        }
        105..140 => Call::Remove(cache.remove(&key)),
        140..170 => {
            let (mut old, new) = (None, (rng.u8(..4) > 0).then_some(new));
            let change = |given: Option<&u64>| {
                old = given.copied();
                sometimes_yield(5);
                new
            };
            assert_eq!(cache.update(key, change), new);
            Call::Update { old, new }
        }
        170..199 => {
            let loader = || {
                sometimes_yield(3);
                new
            };
            let value = cache.get_or_load(&key, loader);
            if value == new { Call::Loaded(new) } else { Call::Served(value) }
        }
        _ => {
            cache.clear();
            Call::Clear
        }
    }
}

/// One history for each hot key.
fn record(cache: &Cache<Key, u64>, seed: u64) -> Vec<History> {
    let (clock, barrier) = (AtomicU64::new(0), Barrier::new(THREADS as usize));
    let work = |thread: u64| {
        let mut rng = fastrand::Rng::with_seed(seed * THREADS + thread);
        barrier.wait();
        let timed_call = |number| {
            (0..3).for_each(|at| _ = cache.insert(Key(HOT_KEYS + number * 3 + at), 0));
            let key = rng.u64(..HOT_KEYS);
            let start = clock.fetch_add(1, SeqCst);
            let call = random_call(cache, Key(key), number, &mut rng);
            (key, Timed { call, start, end: clock.fetch_add(1, SeqCst) })
        };
        (thread * CALLS..(thread + 1) * CALLS).map(timed_call).collect::<Vec<_>>()
    };
    let logs: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|id| scope.spawn(move || work(id))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let calls_on = |hot: u64, log: &Vec<(u64, Timed)>| {
        let own =
            log.iter().filter(|(key, timed)| *key == hot || matches!(timed.call, Call::Clear));
        own.map(|&(_, timed)| timed).collect()
    };
    (0..HOT_KEYS).map(|hot| History(logs.iter().map(|log| calls_on(hot, log)).collect())).collect()
}

fn check(capacity: u64, evicts: bool) {
    let _heap = share_heap();
    let mut overlaps = 0;
    for (seed, &policy) in (0..).zip(Policy::ALL) {
        let cache = Cache::builder(capacity).policy(policy).shards(1 + seed as usize % 3).build();
        for history in record(&cache, seed) {
            assert!(history.is_linearizable(evicts), "{policy}: {:?}", history.0);
            overlaps += history.overlaps();
        }
        assert_eq!(cache.stats().evictions() > 0, evicts);
    }
    assert!(overlaps > 0, "no two calls ever ran at once");
}

#[test]
fn calls_on_one_key_are_linearizable() {
    check(u64::MAX, false);
}

#[test]
fn calls_on_one_key_are_linearizable_under_eviction() {
    check(24, true);
}
