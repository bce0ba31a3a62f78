//! What writes, removals, recorded misses, sizes, samples and tenants mean in a replay.

use farsight::Policy;
use farsight::oracle::{Level, Replay, ReplayPolicy, Trace, TraceBuilder};
use farsight::trace::{Event, Op};

use crate::{event, misses, policy, replay};

/// Words such as `Ra`, `Wb5` or `C`: the operation's initial (`D` removes), a key and a size.
fn script(text: &str) -> Trace {
    let parse = |word: &str| {
        let op = match &word[..1] {
            "R" => Op::Read,
            "M" => Op::Miss,
            "W" => Op::Write,
            "D" => Op::Remove,
            _ => Op::Clear,
        };
        let size = word.get(2..).and_then(|size| size.parse().ok());
        event(op, word.as_bytes().get(1).copied().unwrap_or(0).into(), size, None)
    };
    text.split(' ').map(parse).collect()
}

#[test]
fn a_large_cache_misses_only_what_was_never_there_or_was_removed() {
    for (text, expected) in [
        ("Wa Ra Ra", 0),
        ("Ra Da Ra", 2),
        ("Ra Rb C Ra Rb Ra", 4),
        ("Ma Wa Ra", 1),
        ("Ma Ma Ma", 3),
        ("Ra Ma Ma", 1),
        ("Ma Mb Wb Wa Ra Rb", 2),
        ("C", 0),
    ] {
        let trace = script(text);
        assert_eq!(trace.cold_misses(), expected, "{text}");
        let replay = Replay::new(&trace).policies(ReplayPolicy::all()).capacities([u64::MAX]);
        for outcome in replay.run().iter().chain(&replay.curve()) {
            assert_eq!(outcome.misses(), expected, "{text}: {}", outcome.policy());
        }
    }
}

#[test]
fn an_empty_trace_has_ratios_of_zero() {
    let trace = Trace::from_keys(0..0);
    let replay = Replay::new(&trace).policies(ReplayPolicy::all()).windows(4).costs(1.0, None);
    let outcomes = [replay.run(), replay.curve()].concat();
    assert_eq!(outcomes.len(), 2 * ReplayPolicy::all().count());
    assert!(outcomes.iter().all(|outcome| outcome.hit_ratio() == 0.0 && outcome.gap() == 0.0));
}

#[test]
fn only_a_write_that_fills_no_miss_modifies() {
    let evicted = |text| replay(&script(text), "nru", 1).modified_evictions();
    assert_eq!(evicted("Ma Wa Rb"), None);
    assert_eq!(evicted("Ma Mb Wa Wb Rc"), None);
    assert_eq!(evicted("Ma Da Wa Rb"), None);
    assert_eq!(evicted("Ma Wa Wa Rb Ra Rb"), Some(1));
    assert_eq!(evicted("Ma Ma Wa Wa Rb"), Some(1));
    assert_eq!(evicted("Ra Wa Da Rb"), Some(0));
}

#[test]
fn requests_and_bytes_are_counted_apart() {
    let trace = script("Ra1 Rb9 Ra1 Rb9 Ra1 Ra1");
    let outcomes = Replay::new(&trace).policies([Policy::Lru]).weighted(true).capacities([5]).run();
    let outcome = &outcomes[0];
    assert_eq!((outcome.hit_ratio(), outcome.byte_hit_ratio()), (0.5, Some(3.0 / 22.0)));
    assert!(outcome.optimum_is_bound());
    assert_eq!((outcome.optimal_misses(), outcome.byte_hit_ratio_bound()), (3, Some(3.0 / 22.0)));
    assert_eq!((trace.footprint(false), trace.footprint(true)), (2, 10));
    assert!(!replay(&trace, "lru", 1).optimum_is_bound());
}

#[test]
fn a_missing_size_is_the_nearest_known_one() {
    let trace = script("Ra Wa4 Ra Wa2 Ra");
    assert_eq!(replay(&trace, "lru", 1).byte_hit_ratio(), Some(6.0 / 10.0));
}

#[test]
fn equal_sizes_have_an_exact_optimum() {
    let trace = script("Ra8 Rb8 Rc8 Ra8 Rb8 Rc8");
    let outcome = Replay::new(&trace).weighted(true).capacities([23]).run().remove(0);
    assert_eq!((outcome.optimal_misses(), outcome.optimum_is_bound()), (4, false));
}

#[test]
fn the_largest_sizes_do_not_overflow() {
    let read = |key| event(Op::Read, key, Some(u64::MAX - key), Some(u64::MAX));
    let trace: Trace = [0, 1, 1, 0].map(read).into_iter().collect();
    let replay = Replay::new(&trace).policies(ReplayPolicy::all()).weighted(true).costs(0.0, None);
    let outcomes = replay.capacities([u64::MAX]).run();
    assert_eq!(misses(&outcomes), vec![3; outcomes.len()]);
}

#[test]
fn a_sample_is_replayed_in_a_smaller_cache() {
    let mut builder = TraceBuilder::new();
    (0..30).for_each(|request| builder.push(Event::new(Op::Read, request % 3)).unwrap());
    builder.sampled(10);
    let trace = builder.build();
    assert_eq!(trace.footprint(false), 30);
    let replay = Replay::new(&trace).policies([Policy::Lru]).capacities([20, 30]);
    assert_eq!((misses(&replay.run()), misses(&replay.curve())), (vec![30, 3], vec![30, 3]));
    assert_eq!(replay.capacities_for(0.5), [(policy("lru"), Some(30))]);
}

#[test]
fn flushing_loses_what_tagging_keeps() {
    let mut builder = TraceBuilder::new();
    for key in [1, 2, 1, 2] {
        builder.switch_tenant();
        (0..2).for_each(|_| builder.push(Event::new(Op::Read, key)).unwrap());
    }
    let trace = builder.build();
    assert_eq!((trace.tenant_switches(), replay(&trace, "lru", 2).misses()), (3, 2));
    assert_eq!(replay(&trace.flushed_at_switches(), "lru", 2).misses(), 4);
}

#[test]
fn writes_and_removals_reach_every_level() {
    let levels = [Level::new(1, Policy::Lru, 1.0), Level::new(9, Policy::Lru, 2.0)];
    let outcome = Replay::new(&script("Wa Wb Rb Ra Db Rb")).hierarchy(&levels, None);
    assert_eq!((outcome.hits(), outcome.misses()), (&[1, 1][..], 1));
}
