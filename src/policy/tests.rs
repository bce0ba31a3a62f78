//! Every policy against its model, against worked examples, and at awkward sizes.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Policy;
use super::model::{Key, Rig, compare, hash_of};

/// Scripts for [`compare`], over few enough keys that hits and returns are common.
fn scripts() -> impl Strategy<Value = Vec<u8>> {
    let calls = prop::collection::vec(any::<u32>(), 0..1_200);
    (prop_oneof![1..4u8, 4..40u8, 40..=255u8], prop_oneof![Just(0), any::<u8>()], 2..5u32, calls)
        .prop_map(|(capacity, spread, keys_per_place, calls)| {
            let keys = (u32::from(capacity) * keys_per_place).min(256);
            let call = |bits: u32| [bits as u8, ((bits >> 16) % keys) as u8, (bits >> 8) as u8];
            [capacity, spread].into_iter().chain(calls.into_iter().flat_map(call)).collect()
        })
}

proptest! {
    #![proptest_config(Config {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_policy_agrees_with_its_models(script in scripts()) {
        for &policy in Policy::ALL {
            compare(policy, &script);
        }
    }
}

#[test]
fn adaptive_agrees_with_its_model_while_its_clock_wraps() {
    // Reads only, and misses for far more than the 256 turnovers that the clock holds.
    for capacity in [1, 2, 3, 20] {
        let key = |step| (hash_of(step) % (3 * u32::from(capacity))) as u8;
        let calls = (0..20_000).flat_map(|step| [0, key(step), 1]);
        let script: Vec<u8> = [capacity, 0].into_iter().chain(calls).collect();
        assert!(compare(Policy::Adaptive, &script) > 2 * 256 * usize::from(capacity));
    }
}

fn misses(policy: Policy, capacity: u64, requests: &str) -> usize {
    let mut rig = Rig::new(policy);
    let is_miss = |&key: &Key| {
        if rig.contains(key) {
            rig.hit(key);
            return false;
        }
        if rig.weight() == capacity {
            rig.evict();
        }
        rig.admit(key, 1, None);
        true
    };
    requests.chars().map(Key::from).filter(is_miss).count()
}

#[test]
fn the_classic_example_gives_its_miss_counts() {
    for (capacity, expected) in [(3, [11, 12, 13]), (4, [8, 10, 11])] {
        let policies = [Policy::Mru, Policy::Fifo, Policy::Lru];
        assert_eq!(policies.map(|policy| misses(policy, capacity, "ABCDEABEFBFAEDCDCF")), expected);
    }
}

#[test]
fn fifo_shows_beladys_anomaly_and_lru_does_not() {
    let at_3_and_4 = |policy| [3, 4].map(|capacity| misses(policy, capacity, "123412512345"));
    assert_eq!(at_3_and_4(Policy::Fifo), [9, 10]);
    assert_eq!(at_3_and_4(Policy::Lru), [10, 8]);
}

#[test]
fn lix_evicts_the_likelier_entry_when_it_is_cheaper() {
    // A is broadcast three times as often as B and C, so it costs a third as much.
    let [a, b, c, bystander] = [0, 1, 2, 3];
    let mut rig = Rig::new(Policy::Lix);
    rig.admit(a, 1, Some(1));
    rig.admit(b, 1, Some(3));
    rig.admit(bystander, 1, None);
    rig.remove(bystander);
    assert_eq!(rig.lix_estimate(a), (1.0 / 2.0, 3.0 / 6.0));
    assert_eq!(rig.lix_estimate(b), (1.0 / 4.0, 3.0 / 4.0));
    assert_eq!(rig.evict(), Some(a));
    rig.admit(c, 1, Some(3));
    assert_eq!(rig.lix_estimate(c).0, 1.0 / 8.0);
}

#[test]
fn under_lix_a_hot_entry_gone_cold_does_not_shield_its_class() {
    let mut rig = Rig::new(Policy::Lix);
    rig.admit(0, 1, Some(1));
    (0..10).for_each(|_| rig.hit(0));
    for key in 1..=100 {
        rig.admit(key, 1, Some(100));
    }
    rig.remove(1);
    assert_eq!(rig.evict(), Some(0));
}

#[test]
fn nru_evicts_by_class() {
    let [both, referenced, modified, untouched] = [0, 1, 2, 3];
    let mut rig = Rig::new(Policy::Nru);
    (0..8).for_each(|key| rig.admit(key, 1, None));
    (4..8).for_each(|key| rig.remove(key));
    [both, modified].into_iter().for_each(|key| rig.overwrite(key, 1, None));
    [both, referenced].into_iter().for_each(|key| rig.hit(key));
    assert_eq!([(); 4].map(|()| rig.evict().unwrap()), [untouched, modified, referenced, both]);
}

#[test]
fn a_newcomer_is_not_the_next_victim_for_want_of_a_tick() {
    for policy in [Policy::Aging, Policy::Nfu, Policy::Nru] {
        let mut rig = Rig::new(policy);
        (0..100).for_each(|key| rig.admit(key, 1, None));
        for key in 100..300 {
            assert_ne!(rig.evict(), Some(key - 1), "{policy}");
            rig.admit(key, 1, None);
        }
    }
}

#[test]
fn weights_may_sum_to_the_largest_number() {
    for (&policy, shards) in Policy::ALL.iter().flat_map(|policy| [(policy, 1), (policy, 2)]) {
        let mut rig = Rig::weighted(policy, shards).remove(0);
        (0..3).for_each(|key| rig.admit(key, u64::MAX / 3, Some(u64::MAX)));
        rig.overwrite(1, 1, Some(0));
        rig.validate();
        assert_eq!(std::iter::from_fn(|| rig.evict()).count(), 3, "{policy}");
    }
}

#[test]
fn no_eviction_visits_all_of_a_large_shard_in_which_everything_was_hit() {
    let limits = [(Policy::Clock, 1 << 16), (Policy::Adaptive, 1 << 11), (Policy::Aging, 1 << 12)];
    for (policy, longest_sweep) in limits {
        let mut rig = Rig::new(policy);
        (0..2 * longest_sweep).for_each(|key| rig.admit(key, 1, None));
        (0..2 * longest_sweep).for_each(|key| rig.hit(key));
        rig.take_accesses();
        rig.evict();
        // A visit reads the counter, and writes it and the link.
        assert!(rig.take_accesses() < 3 * u64::from(longest_sweep) + 100, "{policy}");
    }
}

#[test]
fn adaptive_lets_its_ghosts_go_when_the_shard_shrinks() {
    let mut rig = Rig::new(Policy::Adaptive);
    (0..4_000).for_each(|key| rig.admit(key, 1, None));
    while rig.evict().is_some() {
        if rig.weight().is_power_of_two() {
            rig.validate();
        }
    }
}

#[test]
fn weighted_adaptive_agrees_with_its_model_over_many_turnovers() {
    for (capacity, spread) in [(3, 1), (100, 4), (200, 1), (255, 2), (255, 3)] {
        // Skewed keys of steady weights, mostly read.
        let key = |step| (hash_of(step) % 256 * (hash_of(!step) % 256) / 256) as u8;
        let call = |step| [if step % 50 == 0 { 210 } else { 0 }, key(step), key(step) / 2 * 2 + 1];
        let script: Vec<u8> =
            [capacity, spread].into_iter().chain((0..8_000).flat_map(call)).collect();
        assert!(compare(Policy::Adaptive, &script) > 2_000, "at {capacity}");
    }
}

#[test]
fn shards_with_weights_agree_on_a_victim_and_seldom_ask_each_other_when_entries_are_many() {
    for (&policy, entries) in Policy::ALL.iter().flat_map(|policy| [(policy, 10), (policy, 2_000)])
    {
        let mut shards = Rig::weighted(policy, 4);
        let (mut evictions, mut visits) = (0, 0);
        for step in 0..6 * entries + 1_000 {
            let key = hash_of(step) % (3 * entries);
            let (home, weight) = (key as usize % 4, 1 + u64::from(hash_of(key) % 99));
            if shards[home].contains(key) {
                shards[home].hit(key);
                continue;
            }
            while shards.iter().map(Rig::weight).sum::<u64>() + weight > 50 * u64::from(entries) {
                let (victim, asked) = Rig::evict_coldest(&mut shards, home);
                assert!(victim.is_some(), "{policy}");
                (evictions, visits) = (evictions + 1, visits + asked);
            }
            shards[home].admit(key, weight, None);
        }
        shards.iter().for_each(Rig::validate);
        // The scores of LIX's fronts jump about, so its shards ask each other more often.
        let most = if policy == Policy::Lix { 2 * evictions } else { evictions + evictions / 2 };
        assert!(entries == 10 || visits < most, "{policy}: {visits} for {evictions}");
    }
}

#[test]
fn few_entries_leave_many_shards_in_the_order_of_one() {
    for policy in [Policy::Lru, Policy::Mru, Policy::Fifo, Policy::Clock] {
        let order = |count: usize| {
            let mut shards = Rig::weighted(policy, count);
            let home = |key| hash_of(key) as usize % count;
            (0..8).for_each(|key| shards[home(key)].admit(key, 1 + u64::from(key), None));
            [5, 0, 3].into_iter().for_each(|key| shards[home(key)].hit(key));
            [(); 5].map(|()| Rig::evict_coldest(&mut shards, 0).0.unwrap())
        };
        assert_eq!(order(16), order(1), "{policy}");
    }
}
