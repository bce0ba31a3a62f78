//! The laws of replacement theory, on random traces.

use farsight::oracle::{Replay, ReplayPolicy, Trace};
use farsight::trace::{Op, Workload};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{any_events, event, misses, policy, seeded};

fn stack_policies() -> [ReplayPolicy; 5] {
    ["lru", "mru", "mpa", "pix", "belady"].map(policy)
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn no_policy_beats_the_optimum(
        events in any_events(12, 150, true), capacity in 0..14u64, shards in 1..5usize, weighted: bool,
    ) {
        let trace: Trace = events.into_iter().collect();
        let admitting = ReplayPolicy::all().filter(|&policy| policy != ReplayPolicy::BeladyBypass);
        let replay = Replay::new(&trace).policies(admitting).capacities([capacity]).shards(shards);
        for outcome in replay.weighted(weighted).costs(3.0, None).windows(7).run() {
            prop_assert!(outcome.misses() >= outcome.optimal_misses(), "{outcome:?}");
            let split = outcome.cold_misses() + outcome.capacity_misses() + outcome.avoidable_misses();
            prop_assert_eq!(split, outcome.misses());
            prop_assert_eq!(outcome.windows().iter().map(|it| it.misses()).sum::<u64>(), split);
            let cost = outcome.cost().unwrap();
            prop_assert!(cost.total() >= cost.total_bound() - 1e-9, "{outcome:?}");
            prop_assert!(!weighted || outcome.byte_hit_ratio() <= outcome.byte_hit_ratio_bound());
        }
    }

    #[test]
    fn stack_policies_never_miss_more_with_more_room(keys in vec(0..15u8, 0..150)) {
        let trace = Trace::from_keys(keys);
        for policy in stack_policies() {
            let misses = misses(&Replay::new(&trace).policies([policy]).capacities(0..17).run());
            prop_assert!(misses.iter().rev().is_sorted(), "{policy}: {misses:?}");
        }
    }

    #[test]
    fn lru_and_belady_miss_as_often_backwards(keys in vec(0..15u8, 0..150)) {
        let run = |trace: Trace| {
            misses(&Replay::new(&trace).policies(["lru", "belady"].map(policy)).capacities(1..15).run())
        };
        prop_assert_eq!(run(Trace::from_keys(&keys)), run(Trace::from_keys(keys.iter().rev())));
    }

    #[test]
    fn a_curve_agrees_with_a_replay_of_reads(keys in vec(0..20u64, 0..300), deepest in 1..32u64) {
        let read = |key| event(Op::Read, key, None, Some(key % 3 * 5 + 1));
        let trace: Trace = keys.into_iter().map(read).collect();
        let replay = Replay::new(&trace).policies(stack_policies()).capacities(0..=deepest);
        prop_assert_eq!(replay.curve(), replay.run());
    }

    #[test]
    fn a_curve_agrees_with_a_replay_of_any_events(
        events in prop_oneof![any_events(10, 400, false), any_events(10, 60, true)], weighted: bool,
    ) {
        let trace: Trace = events.into_iter().collect();
        let replay = Replay::new(&trace).policies(["lru", "fifo"].map(policy)).capacities(0..12);
        let replay = replay.weighted(weighted);
        let [curve, run] = [replay.curve(), replay.run()].map(|outcomes| {
            outcomes.iter().map(|it| (it.misses(), it.optimal_misses())).collect::<Vec<_>>()
        });
        prop_assert_eq!(curve, run);
    }

    #[test]
    fn results_depend_on_neither_key_values_nor_threads(keys in vec(0..600u64, 0..900), factor: u64) {
        let run = |trace: Trace, threads| Replay::new(&trace).shards(4).threads(threads).run();
        let renamed = keys.iter().map(|key| event(Op::Read, key.wrapping_mul(factor | 1), None, None));
        prop_assert_eq!(run(renamed.collect(), 3), run(Trace::from_keys(&keys), 1));
    }
}

/// A bound of "every request hits" would be proven too, and useless.
#[test]
fn the_bounds_are_close_to_what_a_policy_reaches() {
    let sized = |key| event(Op::Read, key, Some(1000 + key * 7919 % 1000), None);
    let trace: Trace = Workload::zipf(2000, 0.9).keys(1).take(20_000).map(sized).collect();
    let replay = Replay::new(&trace).policies([ReplayPolicy::Belady]).weighted(true);
    let belady = replay.capacities([300_000]).run().remove(0);
    assert!(belady.gap() < 0.03, "{belady:?}");
    assert!(belady.byte_hit_ratio_bound().unwrap() - belady.byte_hit_ratio().unwrap() < 0.005);
}
