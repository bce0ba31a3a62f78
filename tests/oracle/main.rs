//! Replays and curves, checked against theory and against naive models.
#![cfg(feature = "oracle")]

mod events;
mod examples;
mod exhaustive;
mod expiry;
mod laws;
mod live;
#[cfg(feature = "formats")]
mod reference;

use farsight::oracle::{Outcome, Replay, ReplayPolicy, Trace};
use farsight::trace::{Event, Op};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded(cases: u32) -> ProptestConfig {
    let config = ProptestConfig::with_cases(cases);
    ProptestConfig { rng_seed: RngSeed::Fixed(1966), failure_persistence: None, ..config }
}

fn policy(name: &str) -> ReplayPolicy {
    name.parse().unwrap()
}

fn replay(trace: &Trace, name: &str, capacity: u64) -> Outcome {
    Replay::new(trace).policies([policy(name)]).capacities([capacity]).threads(1).run().remove(0)
}

fn misses(outcomes: &[Outcome]) -> Vec<u64> {
    outcomes.iter().map(Outcome::misses).collect()
}

fn event(op: Op, key: u64, size: Option<u64>, cost: Option<u64>) -> Event {
    let mut event = Event::new(op, key);
    (event.size, event.cost) = (size, cost);
    event
}

/// Events of every kind but `Miss` unless `recorded`, each with a size and a cost.
fn any_events(keys: u64, most: usize, recorded: bool) -> impl Strategy<Value = Vec<Event>> {
    let op = prop_oneof![
        30 => Just(Op::Read),
        8 => Just(if recorded { Op::Miss } else { Op::Read }),
        8 => Just(Op::Write),
        4 => Just(Op::Remove),
        1 => Just(Op::Clear),
    ];
    let one = (op, 0..keys, 1..5u64, 0..20u64)
        .prop_map(|(op, key, size, cost)| event(op, key, Some(size), Some(cost)));
    prop::collection::vec(one, 0..most)
}
