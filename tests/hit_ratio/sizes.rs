//! Weights, resizes and tiny capacities.

use farsight::Policy;
use farsight::trace::Workload;

use crate::{assert_at_least, builder, hit_ratio, play};

fn weight_of(key: &u64, (): &()) -> u64 {
    1 + key * 37 % 199
}

#[test]
fn with_weights_the_default_still_beats_lru() {
    for (workload, lead) in [(Workload::zipf(5_000, 0.9), 4.0), (Workload::looping(1_000), 40.0)] {
        let [adaptive, lru] = [Policy::Adaptive, Policy::Lru].map(|policy| {
            let cache = builder(policy, 50_000).weigher(weight_of).build();
            hit_ratio(&cache, workload.keys(1).take(50_000))
        });
        assert_at_least(adaptive, lru + lead);
    }
}

#[test]
fn a_scan_of_heavy_entries_leaves_light_ones_in_place() {
    let weigher = |&key: &u64, (): &()| if key < 800 { 1 } else { 100 };
    let cache = builder(Policy::Adaptive, 1_000).weigher(weigher).build();
    play(&cache, Workload::uniform(800).keys(2).take(10_000));
    play(&cache, 1_000..3_000);
    assert_at_least(hit_ratio(&cache, 0..800), 95.0);
}

#[test]
fn after_a_resize_the_cache_hits_as_one_built_at_that_size() {
    for workload in [Workload::zipf(10_000, 0.9), Workload::looping(2_000)] {
        let resized = builder(Policy::Adaptive, 300).build();
        for capacity in [300, 1_200, 100, 600] {
            resized.set_capacity(capacity);
            let fresh = builder(Policy::Adaptive, capacity).build();
            let [resized, fresh] = [&resized, &fresh].map(|cache| {
                let mut keys = workload.keys(capacity);
                play(cache, keys.by_ref().take(14_000));
                hit_ratio(cache, keys.take(10_000))
            });
            assert_at_least(resized, fresh - 2.5);
        }
    }
}

#[test]
fn at_capacities_1_to_3_every_policy_keeps_what_fits_and_admits_each_newcomer() {
    for &policy in Policy::ALL {
        for capacity in 1..=3 {
            let cache = builder(policy, capacity).build();
            assert_eq!(play(&cache, Workload::looping(capacity).keys(0).take(50)).1, capacity);
            for key in Workload::zipf(8, 1.0).keys(3).take(2_000) {
                play(&cache, [key].into_iter());
                assert!(cache.contains_key(&key), "{policy} at {capacity}");
                assert_eq!(cache.len() as u64, capacity, "{policy}");
            }
        }
    }
}

#[test]
fn at_capacities_1_to_3_the_default_is_no_worse_than_lru_and_takes_in_a_new_set() {
    for capacity in 1..=3 {
        let [adaptive, lru] = [Policy::Adaptive, Policy::Lru].map(|policy| {
            let cache = builder(policy, capacity).build();
            let skewed = hit_ratio(&cache, Workload::zipf(20, 1.2).keys(4).take(10_000));
            let new_set = Workload::looping(capacity).keys(0).map(|key| key + 100);
            (skewed, hit_ratio(&cache, new_set.take(1_000)))
        });
        assert_at_least(adaptive.0, lru.0 - 1.0);
        assert_at_least(adaptive.1, lru.1 - 2.0);
    }
}
