//! The generators have the shapes that they claim.

use std::collections::{HashMap, HashSet};

use farsight::trace::Workload;

use super::*;

const DRAWS: usize = 50_000;

fn draw(workload: Workload) -> Vec<u64> {
    workload.keys(1).take(DRAWS).collect()
}

#[track_caller]
fn assert_share<T>(items: &[T], test: impl Fn(&T) -> bool, expected: f64) {
    let share = items.iter().filter(|item| test(item)).count() as f64 / items.len() as f64;
    let tolerance = 4.0 * (expected * (1.0 - expected) / items.len() as f64).sqrt();
    assert!((share - expected).abs() <= tolerance, "{share} is not {expected}");
}

#[test]
fn a_seed_fixes_the_stream() {
    let keys = |seed| Workload::uniform(1 << 32).keys(seed).take(2).collect::<Vec<_>>();
    // The high halves of SplitMix64's first outputs.
    assert_eq!(keys(0), [0xe220_a839, 0x6e78_9e6a]);
    assert_ne!(keys(0), keys(1));
}

#[test]
fn zipf_follows_its_law() {
    for exponent in [0.0, 0.5, 0.99, 1.0, 2.5] {
        let keys = draw(Workload::zipf(20, exponent));
        let weight = |key: u64| (key as f64 + 1.0).powf(-exponent);
        let total: f64 = (0..20).map(weight).sum();
        for key in 0..20 {
            assert_share(&keys, |&drawn| drawn == key, weight(key) / total);
        }
    }
}

#[test]
fn extreme_parameters_work() {
    for workload in
        [Workload::zipf(1, 1.0), Workload::zipf(u64::MAX, 1e9), Workload::eighty_twenty(1)]
    {
        assert!(workload.keys(0).take(100).all(|key| key == 0));
    }
    for workload in
        [Workload::zipf, |keys, _| Workload::drifting(keys, 1)].map(|new| new(u64::MAX, 0.0))
    {
        let events = workload.with_sizes(0..=u64::MAX).events(0).take(100);
        assert_eq!(events.map(|event| event.key).collect::<HashSet<_>>().len(), 100);
    }
}

#[test]
fn the_eighty_twenty_rule_holds_within_itself() {
    let keys = draw(Workload::eighty_twenty(10_000));
    assert_share(&keys, |&key| key < 2_000, 0.8);
    assert_share(&keys, |&key| key < 400, 0.64);
}

#[test]
fn scans_never_repeat() {
    assert!(draw(Workload::scan()).into_iter().eq(0..DRAWS as u64));
    let keys = draw(Workload::looping(3).with_scans(3, 2));
    assert!(keys.chunks(5).all(|round| round[..3] == [0, 1, 2]));
    assert_eq!(keys.iter().collect::<HashSet<_>>().len(), 3 + DRAWS / 5 * 2);
}

#[test]
fn bursts_are_short_lived() {
    let mut spans = HashMap::new();
    for (step, key) in draw(Workload::bursts(1 << 60, 5)).into_iter().enumerate() {
        spans.entry(key).or_insert((step, step)).1 = step;
    }
    assert!((9_500..10_500).contains(&spans.len()));
    assert!(spans.values().all(|(first, last)| last - first < 1_000));
}

#[test]
fn working_sets_move_slowly_or_at_once() {
    for (step, key) in (0..).zip(draw(Workload::drifting(100, 1_000))) {
        assert!((step / 10..step / 10 + 100).contains(&key));
    }
    for (step, key) in (0..).zip(draw(Workload::shifting(100, 1_000))) {
        assert_eq!(key / 100, step / 1_000);
    }
}

#[test]
fn events_have_their_shares_and_each_key_one_size_and_cost() {
    let workload = Workload::uniform(1 << 20).with_writes(0.2).with_removals(0.1);
    let workload = workload.with_sizes(5..=8).with_costly_keys(0.1, 100);
    let events: Vec<_> = workload.events(1).take(DRAWS).collect();
    assert!(events.iter().map(|event| event.key).eq(draw(workload)));
    assert_share(&events, |event| event.op == Op::Write, 0.2);
    assert_share(&events, |event| event.op == Op::Remove, 0.1);
    assert_share(&events, |event| event.size == Some(8), 0.25);
    assert_share(&events, |event| event.cost == Some(100), 0.1);
    let mut of_key = HashMap::new();
    for Event { key, size, cost, .. } in events {
        assert_eq!(*of_key.entry(key).or_insert((size, cost)), (size, cost));
    }
}
