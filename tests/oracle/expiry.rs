//! Times to live and the cap on entries, against live caches and against a search of every choice.

use std::collections::BTreeMap;
use std::time::Duration;

use farsight::oracle::{Level, Outcome, Replay, ReplayPolicy, Trace, TraceBuilder};
use farsight::trace::{Event, Op, Recorder, Timing};
use farsight::{Cache, CacheBuilder, ManualClock, Policy};
use proptest::prelude::*;

use crate::{any_events, event, misses, policy, seeded};

const CAPACITY: u64 = 40;

/// Loads, writes and removes at random while the clock runs. Returns the misses.
fn serve(builder: CacheBuilder<u64, u64>, load_time: Duration) -> u64 {
    let (clock, mut random, mut misses) = (ManualClock::new(), fastrand::Rng::with_seed(7), 0);
    clock.advance(Duration::from_millis(12_345));
    let cache = builder.clock(clock.clone()).build();
    for _ in 0..2000 {
        clock.advance(Duration::from_millis(random.u64(..200)));
        let key = random.u64(..70).min(random.u64(..90));
        match random.u32(..100) {
            0..3 => _ = cache.remove(&key),
            3..8 => _ = cache.insert(key, key),
            8..10 => _ = cache.insert_with_ttl(100 + key, key, Duration::from_secs(key % 9)),
            _ => {
                cache.get_or_load(&key, || {
                    clock.advance(load_time);
                    misses += 1;
                    key
                });
            }
        }
    }
    misses
}

fn replayed(trace: &Trace, policy: Policy, capacity: u64) -> Outcome {
    Replay::new(trace).policies([policy]).capacities([capacity]).run().remove(0)
}

/// `Adaptive` goes partly by hashes, which a second cache does not share.
#[track_caller]
fn assert_replays_to(live: u64, outcome: &Outcome) {
    let slack =
        if outcome.policy() == ReplayPolicy::Online(Policy::Adaptive) { live / 10 } else { 0 };
    assert!(outcome.misses().abs_diff(live) <= slack, "live {live}, {outcome:?}");
}

#[test]
fn a_recording_replays_to_live_caches_with_any_time_to_live() {
    for &policy in Policy::ALL {
        let cache = |capacity, seconds| {
            Cache::builder(capacity).policy(policy).time_to_live(Duration::from_secs(seconds))
        };
        let recorder = Recorder::to_memory(10_000);
        let own = serve(cache(CAPACITY, 10).record(recorder.clone()), Duration::ZERO);
        let trace = Trace::from(&recorder.take());
        assert_eq!(replayed(&trace, policy, CAPACITY).misses(), own, "{policy}");
        for (capacity, seconds) in
            [(CAPACITY, 10), (CAPACITY, 3), (CAPACITY, 30), (15, 10), (200, 10)]
        {
            let other = trace.with_time_to_live(Duration::from_secs(seconds)).unwrap();
            let outcome = replayed(&other, policy, capacity);
            let live = serve(cache(capacity, seconds), Duration::ZERO);
            // What `Adaptive` evicts depends on hashes, and so differs between any two live caches.
            if policy != Policy::Adaptive || capacity == 200 {
                assert_eq!(outcome.misses(), live, "{policy}, {capacity}, {seconds} s");
            }
            assert!(outcome.optimal_misses() <= live && outcome.expiry_misses() > 0);
        }
    }
}

#[test]
fn entries_keep_their_own_times_to_live_under_another() {
    for &policy in Policy::ALL {
        let recorder = Recorder::to_memory(10_000);
        let builder = Cache::builder(CAPACITY).policy(policy).record(recorder.clone());
        let live =
            serve(builder.expire_after(|&key, _| Some(Duration::from_secs(key))), Duration::ZERO);
        // This is no longer the recorded cache, so the replay goes by times, with the same hashes.
        let trace =
            Trace::from(&recorder.take()).with_time_to_live(Duration::from_secs(1)).unwrap();
        assert_replays_to(live, &replayed(&trace, policy, CAPACITY));
    }
}

#[test]
fn a_cap_on_entries_replays_to_a_live_cache_with_that_cap() {
    let cache = || Cache::builder(900).policy(Policy::Lru).weigher(|_, &value| value);
    let recorder = Recorder::to_memory(10_000);
    let uncapped = serve(cache().record(recorder.clone()), Duration::ZERO);
    let live = serve(cache().max_entry_weight(30), Duration::ZERO);
    let trace = Trace::from(&recorder.take());
    let replay = Replay::new(&trace).policies([Policy::Lru]).weighted(true).capacities([900]);
    assert_eq!(misses(&replay.max_entry_weight(30).run()), [live]);
    assert_ne!(live, uncapped);
}

#[test]
fn a_time_to_live_starts_when_the_load_ends_and_a_time_to_idle_at_each_use() {
    let cache = |capacity| {
        Cache::builder(capacity)
            .policy(Policy::Lru)
            .time_to_live(Duration::from_secs(9))
            .time_to_idle(Duration::from_secs(4))
    };
    let recorder = Recorder::to_memory(10_000);
    let live = serve(cache(200).record(recorder.clone()), Duration::from_millis(300));
    let trace = Trace::from(&recorder.take());
    assert_eq!(trace.cold_misses() + trace.expiry_misses(), live);
    let all = Replay::new(&trace).policies(ReplayPolicy::all()).capacities([200]).run();
    assert_eq!(misses(&all), vec![live; all.len()]);
}

#[test]
fn expiry_by_the_systems_clock_replays_exactly() {
    let recorder = Recorder::to_memory(100_000);
    let builder =
        Cache::builder(CAPACITY).policy(Policy::Lru).time_to_live(Duration::from_micros(200));
    let (cache, mut random) =
        (builder.record(recorder.clone()).build(), fastrand::Rng::with_seed(1));
    for key in (0..5000).map(|_| random.u64(..60)) {
        cache.get_or_load(&key, || key);
    }
    let trace = Trace::from(&recorder.take());
    assert_eq!(replayed(&trace, Policy::Lru, CAPACITY).misses(), cache.stats().misses());
}

/// The most hits of any policy that admits every key that fits. An event is at its index's time.
fn most_hits(events: &[Event], capacity: u64, cap: u64, ttl: u64) -> u64 {
    // Each key held, with its size and deadline.
    type Held = Vec<(u64, u64, u64)>;
    let mut reached = BTreeMap::from([(Held::new(), 0)]);
    for (now, event) in (0..).zip(events) {
        for (mut held, hits) in std::mem::take(&mut reached) {
            let mut reach = |mut held: Held, hits: u64| {
                held.sort_unstable();
                let best = reached.entry(held).or_insert(hits);
                *best = hits.max(*best);
            };
            held.retain(|&(.., deadline)| now < deadline && event.op != Op::Clear);
            if matches!(event.op, Op::Read | Op::Miss) && held.iter().any(|it| it.0 == event.key) {
                reach(held, hits + 1);
                continue;
            }
            held.retain(|it| it.0 != event.key);
            let size = event.size.unwrap_or(1);
            let stores = matches!(event.op, Op::Read | Op::Write) && size <= capacity.min(cap);
            for subset in 0..1u32 << held.len() {
                let kept = held.iter().enumerate().filter(|(at, _)| subset >> at & 1 == 1);
                let mut kept: Held = kept.map(|(_, &it)| it).collect();
                kept.extend(stores.then_some((event.key, size, now + ttl)));
                if kept.iter().map(|it| it.1).sum::<u64>() <= capacity {
                    reach(kept, hits);
                }
            }
        }
    }
    reached.into_values().max().unwrap_or(0)
}

fn timed(events: &[Event], ttl: u64) -> Trace {
    let mut builder = TraceBuilder::new();
    (0..).zip(events).for_each(|(now, &event)| builder.push_at(event, Timing::at(now)).unwrap());
    builder.build().with_time_to_live(Duration::from_nanos(ttl)).unwrap()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn no_choice_of_victims_passes_the_bound(
        mut events in any_events(4, 30, false), capacity in 1..8u64, cap in 1..6u64, ttl in 1..14u64, sized: bool,
    ) {
        events.push(event(Op::Read, 0, Some(1), Some(1)));
        events.iter_mut().filter(|_| !sized).for_each(|event| event.size = Some(2));
        let (trace, best) = (timed(&events, ttl), most_hits(&events, capacity, cap, ttl));
        let policies = ReplayPolicy::all().filter(|&policy| policy != ReplayPolicy::BeladyBypass);
        let replay = Replay::new(&trace).policies(policies).weighted(true).max_entry_weight(cap);
        let replay = replay.capacities([capacity]).costs(0.0, None).threads(1);
        let outcomes = replay.run();
        prop_assert_eq!(misses(&outcomes), misses(&replay.curve()));
        for outcome in outcomes {
            let ceiling = trace.requests() - outcome.optimal_misses();
            prop_assert!(outcome.hits() <= best && best <= ceiling, "{best}, {outcome:?}");
            prop_assert!(outcome.optimum_is_bound() || best == ceiling);
            let cost = outcome.cost().unwrap();
            prop_assert!(cost.total_bound() <= cost.total() + 1e-6);
            prop_assert!(outcome.byte_hit_ratio() <= outcome.byte_hit_ratio_bound().map(|it| it + 1e-9));
        }
    }

    #[test]
    fn with_room_for_all_only_cold_and_expired_requests_miss(mut events in any_events(5, 60, true), ttl in 1..20u64) {
        events.push(event(Op::Read, 0, Some(1), Some(1)));
        let trace = timed(&events, ttl);
        let online = Policy::ALL.iter().map(|&it| it.into()).chain([policy("mpa")]);
        for outcome in Replay::new(&trace).policies(online).capacities([5]).threads(1).run() {
            prop_assert_eq!(outcome.misses(), trace.cold_misses() + trace.expiry_misses());
            prop_assert!(outcome.optimal_misses() <= outcome.misses());
        }
    }

    #[test]
    fn no_policy_passes_the_bound_with_recorded_misses(mut events in any_events(5, 80, true), ttl in 1..20u64, capacity in 1..4u64) {
        events.push(event(Op::Read, 0, Some(1), Some(1)));
        let trace = timed(&events, ttl);
        for outcome in Replay::new(&trace).policies(Policy::ALL.iter().copied()).capacities([capacity]).threads(1).run() {
            prop_assert!(outcome.optimal_misses() <= outcome.misses());
        }
    }
}

#[test]
fn every_level_of_a_hierarchy_expires_and_so_does_a_target() {
    let trace = timed(&[0, 1, 0, 1, 0, 1].map(|key| Event::new(Op::Read, key)), 3);
    let levels = [Level::new(1, Policy::Lru, 1.0), Level::new(9, Policy::Lru, 2.0)];
    assert_eq!(Replay::new(&trace).hierarchy(&levels, None).hits(), [0, 2]);
    let replay = Replay::new(&trace).policies([Policy::Lru]);
    assert_eq!([0.3, 0.5].map(|ratio| replay.capacities_for(ratio)[0].1), [Some(2), None]);
}
