//! `Cache::hottest` gives the entries in the order in which the policy values them.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use farsight::trace::Workload;
use farsight::{Cache, ManualClock, Policy};

use crate::{FixedHasher, assert_at_least, builder, hit_ratio, play};

fn hottest_keys(cache: &Cache<u64, (), FixedHasher>, count: usize) -> Vec<u64> {
    cache.hottest(count).into_iter().map(|(key, ())| key).collect()
}

/// The keys of a used cache by `hottest`, and in the reverse of the order in which they then leave.
fn by_heat_and_by_eviction(policy: Policy, shards: usize, is_weighted: bool) -> [Vec<u64>; 2] {
    let evicted = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&evicted);
    let plain = builder(policy, 600).shards(shards);
    let builder = if is_weighted { plain.weigher(|_, _| 1) } else { plain };
    let cache = builder.on_removal(move |&key, _, _| log.lock().unwrap().push(key)).build();
    play(&cache, Workload::zipf(3_000, 0.8).keys(1).take(8_000));
    let by_heat = hottest_keys(&cache, usize::MAX);
    assert_eq!(hottest_keys(&cache, 10).len(), 10);
    evicted.lock().unwrap().clear();
    (0..600).rev().for_each(|capacity| cache.set_capacity(capacity));
    let by_eviction = evicted.lock().unwrap().iter().rev().copied().collect();
    [by_heat, by_eviction]
}

#[test]
fn in_one_shard_it_is_the_reverse_of_a_simple_policys_order_of_eviction() {
    use Policy::{Aging, Clock, Fifo, Lru, Mru};
    for policy in [Lru, Mru, Fifo, Clock] {
        let [by_heat, by_eviction] = by_heat_and_by_eviction(policy, 1, false);
        assert_eq!(by_heat, by_eviction, "{policy}");
    }
    // Entries that await a tick may swap places within a rank.
    let [by_heat, by_eviction] = by_heat_and_by_eviction(Aging, 1, false);
    assert_eq!(by_heat[500..], by_eviction[500..]);
}

#[test]
fn under_every_policy_and_across_shards_the_hotter_half_is_what_stays_longest() {
    for &policy in Policy::ALL {
        for (shards, is_weighted) in [(1, false), (4, false), (4, true)] {
            let orders = by_heat_and_by_eviction(policy, shards, is_weighted);
            assert_eq!(orders[0].iter().collect::<HashSet<_>>().len(), 600);
            let [hot, lasting] = orders.map(|keys| HashSet::<u64>::from_iter(keys[..300].to_vec()));
            let shared = hot.intersection(&lasting).count();
            assert!(shared >= 255, "{policy}, {shards} shards, weigher {is_weighted}: {shared}");
        }
    }
}

#[test]
fn a_few_are_the_first_of_all() {
    let cache = builder(Policy::Lru, 2_000).shards(4).weigher(|_, _| 1).build();
    play(&cache, 0..100);
    assert!(cache.hottest(0).is_empty());
    assert_eq!(hottest_keys(&cache, 3), [99, 98, 97]);
    assert_eq!(hottest_keys(&cache, 7), hottest_keys(&cache, 1_000)[..7]);
}

#[test]
fn expired_entries_are_left_out_and_pinned_ones_come_first() {
    let clock = ManualClock::new();
    let timed = builder(Policy::Adaptive, 4).time_to_live(Duration::from_secs(10));
    let cache = timed.clock(clock.clone()).build();
    cache.insert(0, ());
    let _pin = cache.pin(&0);
    play(&cache, 1..50);
    assert_eq!(hottest_keys(&cache, 1), [0]);
    clock.advance(Duration::from_secs(5));
    cache.insert(50, ());
    clock.advance(Duration::from_secs(6));
    assert_eq!(hottest_keys(&cache, 4), [50]);
}

#[test]
fn a_cache_that_starts_with_the_hottest_hits_at_once() {
    let workload = Workload::zipf(20_000, 0.9);
    let [old, mut warm, cold] =
        [(); 3].map(|()| builder(Policy::Adaptive, 2_000).shards(2).build());
    play(&old, workload.keys(1).take(40_000));
    warm.extend(old.hottest(1_000).into_iter().rev());
    let [old, warm, cold] =
        [old, warm, cold].map(|it| hit_ratio(&it, workload.keys(2).take(1_000)));
    assert_at_least(warm, old - 7.0);
    assert_at_least(warm, cold + 20.0);
}

#[test]
fn no_key_is_lost_or_doubled_while_another_thread_reorders_and_overwrites() {
    for policy in [Policy::Adaptive, Policy::Lru, Policy::Mru, Policy::Nru] {
        let (cache, is_done) = (builder(policy, 2_000).build(), AtomicBool::new(false));
        play(&cache, 0..2_000);
        let rounds = std::thread::scope(|scope| {
            scope.spawn(|| {
                let keys = Workload::uniform(2_000).keys(1);
                for key in keys.take_while(|_| !is_done.load(Ordering::Relaxed)) {
                    cache.get(&key);
                    cache.insert(key / 2, ());
                }
            });
            let rounds = [(); 5].map(|()| hottest_keys(&cache, usize::MAX));
            is_done.store(true, Ordering::Relaxed);
            rounds
        });
        for mut keys in rounds {
            keys.sort_unstable();
            assert!(keys.into_iter().eq(0..2_000), "{policy}");
        }
    }
}

#[test]
fn a_values_clone_may_write_to_the_cache() {
    static CACHE: OnceLock<Cache<u64, Meddler>> = OnceLock::new();
    struct Meddler;
    impl Clone for Meddler {
        fn clone(&self) -> Self {
            CACHE.get().unwrap().insert(0, Self);
            Self
        }
    }
    let cache = CACHE.get_or_init(|| Cache::builder(10).policy(Policy::Lru).build());
    (0..10).for_each(|key| _ = cache.insert(key, Meddler));
    assert_eq!(cache.hottest(20).len(), 10);
}
