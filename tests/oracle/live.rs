//! A replay of one thread's recording against the cache that made it.

use std::time::Duration;

use farsight::oracle::{Replay, Trace};
use farsight::trace::Recorder;
use farsight::{Cache, Policy};

const CAPACITY: u64 = 40;

/// Makes random calls of every kind, and counts the lookups that miss.
fn exercise(cache: &Cache<u64, u64>, seed: u64) -> u64 {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut misses = 0;
    for _ in 0..1500 {
        let (key, value) = (random.u64(..60).min(random.u64(..90)), random.u64(..5));
        match random.u32(..1000) {
            0 => cache.clear(),
            1..40 => _ = cache.remove(&key),
            40..100 => _ = cache.insert(key, value),
            100..160 => _ = cache.insert_with_cost(key, value, Duration::from_micros(key)),
            160..400 => misses += u64::from(cache.get(&key).is_none()),
            400..700 if cache.get(&key).is_none() => {
                misses += 1;
                cache.insert(key, value);
            }
            400..700 => {}
            _ => {
                _ = cache.get_or_load(&key, || {
                    misses += 1;
                    value
                })
            }
        }
    }
    misses
}

#[test]
fn any_calls_replay_to_the_live_misses() {
    for (seed, &policy) in (0..).zip(Policy::ALL) {
        for (shards, weighted) in [(1, false), (4, false), (1, true), (4, true)] {
            let recorder = Recorder::to_memory(10_000);
            let builder = Cache::builder(CAPACITY).policy(policy).shards(shards);
            let builder = if weighted { builder.weigher(|_, &value| value) } else { builder };
            let live = exercise(&builder.record(recorder.clone()).build(), seed);

            let trace = Trace::from(&recorder.take());
            let replay = Replay::new(&trace).policies([policy]).capacities([CAPACITY]);
            let outcome = replay.shards(shards).weighted(weighted).run().remove(0);
            assert_eq!(outcome.misses(), live, "{policy}, {shards} shards, weighted: {weighted}");
            assert!(outcome.optimal_misses() <= live);
        }
    }
}
