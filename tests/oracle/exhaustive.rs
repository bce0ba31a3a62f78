//! Belady and the bounds against a search through every possible choice of victims.

use std::collections::{BTreeMap, HashSet};

use farsight::oracle::{Replay, Trace};
use farsight::trace::{Event, Op};
use proptest::prelude::*;

use crate::{any_events, policy, replay, seeded};

const KEYS: usize = 5;

/// The weight held for each key, or 0.
type Contents = [u64; KEYS];

struct Search {
    capacity: u64,
    weighted: bool,
    bypass: bool,
}

impl Search {
    /// The most that hits can gain. A fill is told from an overwrite here, not by the library.
    fn best(&self, events: &[Event], gain: impl Fn(&Event) -> u64) -> u64 {
        let mut reached = BTreeMap::from([([0; KEYS], 0)]);
        let mut unfilled = HashSet::new();
        for event in events {
            let key = event.key as usize;
            let is_fill = match event.op {
                Op::Miss => unfilled.insert(key),
                Op::Write => unfilled.remove(&key),
                _ => false,
            };
            for (mut contents, mut total) in std::mem::take(&mut reached) {
                match event.op {
                    Op::Read | Op::Miss if contents[key] > 0 => total += gain(event),
                    Op::Write if !is_fill => contents[key] = 0,
                    Op::Remove => contents[key] = 0,
                    Op::Clear => contents = [0; KEYS],
                    _ => {}
                }
                let inserts = matches!(event.op, Op::Read | Op::Write) && contents[key] == 0;
                for after in if inserts { self.choices(contents, event) } else { vec![contents] } {
                    let best = reached.entry(after).or_insert(total);
                    *best = total.max(*best);
                }
            }
        }
        reached.into_values().max().unwrap()
    }

    fn choices(&self, before: Contents, event: &Event) -> Vec<Contents> {
        let weight = if self.weighted { event.size.unwrap() } else { 1 };
        let keep = |kept: usize| {
            let mut after: Contents =
                std::array::from_fn(|key| before[key] * (kept >> key & 1) as u64);
            after[event.key as usize] = weight;
            (after.iter().sum::<u64>() <= self.capacity).then_some(after)
        };
        let declined = (self.bypass || weight > self.capacity).then_some(before);
        (0..1 << KEYS).filter_map(keep).chain(declined).collect()
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn belady_is_the_optimum(
        events in any_events(KEYS as u64, 30, false), capacity in 0..5u64, bypass: bool,
    ) {
        let trace: Trace = events.iter().copied().collect();
        let outcome = replay(&trace, if bypass { "belady-bypass" } else { "belady" }, capacity);
        let best = Search { capacity, weighted: false, bypass }.best(&events, |_| 1);
        prop_assert_eq!(outcome.hits(), best);
        prop_assert!(!outcome.optimum_is_bound());
    }

    #[test]
    fn with_recorded_misses_belady_is_exact_or_says_that_it_is_a_bound(
        events in any_events(KEYS as u64, 30, true), capacity in 0..5u64,
    ) {
        let outcome = replay(&events.iter().copied().collect(), "belady", capacity);
        let best = Search { capacity, weighted: false, bypass: false }.best(&events, |_| 1);
        prop_assert!(outcome.hits() == best || outcome.hits() > best && outcome.optimum_is_bound());
    }

    #[test]
    fn no_choice_of_victims_passes_a_bound(
        events in any_events(KEYS as u64, 20, false), capacity in 0..10u64,
    ) {
        let trace: Trace = events.iter().copied().collect();
        let replay = Replay::new(&trace).policies([policy("belady")]).capacities([capacity]);
        let outcome = replay.weighted(true).costs(0.0, None).run().remove(0);
        let search = Search { capacity, weighted: true, bypass: false };
        let (size, cost) = (|event: &Event| event.size.unwrap(), |event: &Event| event.cost.unwrap());
        let reads = || events.iter().filter(|event| event.op == Op::Read);

        let hits = search.best(&events, |_| 1);
        prop_assert!(outcome.hits() <= hits && hits <= trace.requests() - outcome.optimal_misses());
        let bytes = search.best(&events, size) as f64 / reads().map(size).sum::<u64>().max(1) as f64;
        prop_assert!(bytes <= outcome.byte_hit_ratio_bound().unwrap_or(0.0));
        let least_cost = reads().map(cost).sum::<u64>() - search.best(&events, cost);
        prop_assert!(least_cost as f64 >= outcome.cost().unwrap().total_bound());
    }
}
