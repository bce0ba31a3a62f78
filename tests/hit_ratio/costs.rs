//! LIX in a live cache, where costs come from the loader's time or from the caller.

use std::time::Duration;

use farsight::trace::Workload;
use farsight::{ManualClock, Policy};

use crate::builder;

/// The time that loaders take in all, when a tenth of the keys take 100 times as long as the rest.
fn load_time(policy: Policy, workload: &Workload) -> Duration {
    let clock = ManualClock::new();
    let cache = builder(policy, 500).clock(clock.clone()).build();
    let mut total = Duration::ZERO;
    for event in workload.clone().with_costly_keys(0.1, 100).events(1).take(50_000) {
        cache.get_or_load(&event.key, || {
            let time = Duration::from_micros(50 * event.cost.unwrap());
            clock.advance(time);
            total += time;
        });
    }
    total
}

#[test]
fn lix_spends_at_least_30_percent_less_time_loading_than_lru() {
    let workloads =
        [Workload::zipf(5_000, 0.99), Workload::uniform(4_000), Workload::drifting(2_000, 25_000)];
    for workload in workloads {
        let [lix, lru] = [Policy::Lix, Policy::Lru].map(|policy| load_time(policy, &workload));
        println!("Lix loads for {lix:?} and Lru for {lru:?}");
        assert!(lix <= lru.mul_f64(0.7), "on {workload:?}");
    }
}

#[test]
fn lix_evicts_the_likelier_key_if_the_caller_calls_it_cheap_enough() {
    // A's probability is 1/2 and B's is 1/4. The first costs are those of the worked example.
    let [a, b, c] = [0, 1, 2];
    for (cost_of_a, victim) in [(1, a), (2, b)] {
        let cache = builder(Policy::Lix, 2).build();
        for (key, cost) in [(a, cost_of_a), (b, 3), (c, 3)] {
            cache.insert_with_cost(key, (), Duration::from_millis(cost));
        }
        assert!(!cache.contains_key(&victim) && cache.len() == 2);
    }
}
