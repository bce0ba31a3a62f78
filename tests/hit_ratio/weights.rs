//! Entries of very different weights, in one shard and in the default number.

use farsight::trace::Workload;
use farsight::{Cache, Policy};

use crate::{FixedHasher, Ratios, assert_at_least, builder, hit_ratio, weighted_ratios};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// From 1 KiB to 1 MiB, with as many keys in each doubling. The mean is about 150 KiB.
fn size_of(key: u64) -> u64 {
    let fraction = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as f64 / f64::from(1 << 24);
    (1024f64.powf(fraction) * KIB as f64) as u64
}

/// A cache whose values are their weights.
fn weighted(policy: Policy, capacity: u64, shards: Option<usize>) -> Cache<u64, u64, FixedHasher> {
    let builder = Cache::builder(capacity).policy(policy).weigher(|_, &weight| weight);
    let builder = builder.hasher(FixedHasher::default());
    if let Some(shards) = shards { builder.shards(shards) } else { builder }.build()
}

fn ratios(policy: Policy, capacity: u64, shards: Option<usize>, workload: &Workload) -> Ratios {
    ratios_over(40_000, &weighted(policy, capacity, shards), workload)
}

fn ratios_over(
    requests: usize,
    cache: &Cache<u64, u64, FixedHasher>,
    workload: &Workload,
) -> Ratios {
    weighted_ratios(cache, workload.keys(1).take(requests).map(|key| (key, size_of(key))))
}

#[test]
fn the_default_shards_are_within_a_point_of_one_shard() {
    let cases = [
        (Workload::zipf(2_000, 0.9), 8 * MIB, 40_000),
        (Workload::zipf(5_000, 0.8), 64 * MIB, 40_000),
        (Workload::zipf(10_000, 0.9).with_scans(4_000, 2_000), 256 * MIB, 40_000),
        // Its first few laps differ by more, while the part that is held settles.
        (Workload::looping(1_500), 128 * MIB, 120_000),
        (Workload::looping(5_000), 512 * MIB, 120_000),
        (Workload::shifting(400, 8_000), 64 * MIB, 40_000),
        (Workload::drifting(400, 4_000), 32 * MIB, 40_000),
    ];
    for (workload, capacity, requests) in cases {
        for policy in [Policy::Adaptive, Policy::Lru] {
            let [one, default] = [Some(1), None]
                .map(|n| ratios_over(requests, &weighted(policy, capacity, n), &workload));
            println!("{policy}: {default:.2?} by default and {one:.2?} in one shard");
            assert_at_least(default.requests, one.requests - 1.0);
            assert_at_least(default.bytes, one.bytes - 1.0);
        }
    }
}

#[test]
fn the_default_hits_far_more_requests_than_lru_and_as_many_bytes() {
    let workload = Workload::zipf(5_000, 0.8);
    let [adaptive, lru] =
        [Policy::Adaptive, Policy::Lru].map(|policy| ratios(policy, 64 * MIB, None, &workload));
    assert_at_least(adaptive.requests, lru.requests + 20.0);
    assert_at_least(adaptive.bytes, lru.bytes);
}

/// The hit ratio of eight keys of 16 MiB, with this many new keys of 16 KiB after each request.
fn ratio_of_heavy_keys(policy: Policy, shards: Option<usize>, between: u64, is_full: bool) -> f64 {
    let (cache, mut cold_keys) = (weighted(policy, 256 * MIB, shards), 8..);
    let mut add_cold = |count| {
        cold_keys.by_ref().take(count as usize).for_each(|key| _ = cache.insert(key, 16 * KIB));
    };
    add_cold(if is_full { 17_000 } else { 0 });
    let requests = (0..8).cycle().take((32_000 / between) as usize).map(|key| {
        add_cold(between);
        (key, 16 * MIB)
    });
    weighted_ratios(&cache, requests).requests
}

#[test]
fn hot_heavy_keys_stay_among_light_ones_that_are_never_read() {
    for policy in [Policy::Adaptive, Policy::Lru] {
        for (between, is_full) in [(4, false), (32, false), (32, true), (100, true)] {
            assert_at_least(ratio_of_heavy_keys(policy, None, between, is_full), 90.0);
        }
    }
}

#[test]
fn under_the_other_policies_they_hit_as_in_one_shard() {
    for &policy in Policy::ALL.iter().filter(|it| ![Policy::Adaptive, Policy::Lru].contains(it)) {
        let [one, default] = [Some(1), None].map(|n| ratio_of_heavy_keys(policy, n, 32, false));
        println!("{policy}: {default:.1} by default and {one:.1} in one shard");
        assert_at_least(default, one - 3.0);
    }
}

#[test]
fn a_shrink_takes_the_coldest_entries_and_not_the_heaviest_shards() {
    for policy in [Policy::Adaptive, Policy::Lru, Policy::Clock, Policy::Fifo] {
        let cache = weighted(policy, 64 * MIB, None);
        (1..=32).for_each(|key| _ = cache.insert(key, MIB));
        cache.insert(0, 4 * MIB);
        (0..2).for_each(|_| _ = cache.get(&0));
        cache.set_capacity(28 * MIB);
        assert!(cache.contains_key(&0) && cache.len() == 25, "{policy}");
    }
}

#[test]
fn a_scan_of_light_entries_leaves_heavy_ones_in_place() {
    let cache = weighted(Policy::Adaptive, 8 * MIB, None);
    let working_set = || Workload::uniform(100).keys(1).take(1_000).map(|key| (key, 64 * KIB));
    weighted_ratios(&cache, working_set());
    weighted_ratios(&cache, (1_000..31_000).map(|key| (key, KIB)));
    assert_at_least(weighted_ratios(&cache, (0..100).map(|key| (key, 64 * KIB))).requests, 95.0);
}

#[test]
fn a_loop_twice_too_heavy_hits_nearly_half_its_bytes() {
    let capacity = (0..1_000).map(size_of).sum::<u64>() / 2;
    let ratios = ratios(Policy::Adaptive, capacity, None, &Workload::looping(1_000));
    assert_at_least(ratios.requests, 80.0);
    assert_at_least(ratios.bytes, 42.0);
}

#[test]
fn light_entries_of_a_past_working_set_make_way_for_heavy_ones_of_the_present() {
    let workload = Workload::drifting(400, 4_000);
    let [adaptive, lru] =
        [Policy::Adaptive, Policy::Lru].map(|policy| ratios(policy, 64 * MIB, None, &workload));
    assert_at_least(adaptive.requests, lru.requests - 2.0);
    assert_at_least(adaptive.bytes, lru.bytes - 8.0);
}

#[test]
fn equal_weights_hit_as_often_as_none() {
    let workloads = [
        Workload::zipf(5_000, 0.9),
        Workload::zipf(2_500, 0.9).with_scans(2_000, 1_500),
        Workload::looping(750),
        Workload::bursts(100_000, 4),
        Workload::drifting(400, 4_000),
        Workload::shifting(400, 10_000),
    ];
    for workload in workloads {
        let keys = workload.keys(1).take(40_000);
        let none = hit_ratio(&builder(Policy::Adaptive, 500).build(), keys.clone());
        for weight in [1, MIB] {
            let cache = weighted(Policy::Adaptive, 500 * weight, None);
            let equal = weighted_ratios(&cache, keys.clone().map(|key| (key, weight))).requests;
            println!("{equal:.2} with weights of {weight} and {none:.2} with none");
            assert_at_least(equal, none - 0.5);
        }
    }
}
