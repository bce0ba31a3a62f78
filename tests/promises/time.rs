//! Promises 18 to 20: expiry.

use std::collections::HashMap;
use std::time::Duration;

use farsight::Cache;
use farsight::RemovalCause::Expired;

use crate::support::{Removals, SECOND, for_each_setup, sorted, wait_until, watchdog};

const INSTANT: Duration = Duration::from_nanos(1);
const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);

#[test]
fn p18_no_call_shows_a_value_from_the_instant_it_expires() {
    type Look = fn(&Cache<u64, u64>) -> bool;
    const LOOKS: [Look; 10] = [
        |cache| cache.get(&1).is_some(),
        |cache| cache.peek(&1).is_some(),
        |cache| cache.contains_key(&1),
        |cache| cache.get_with(&1, |_| ()).is_some(),
        |cache| cache.remove(&1).is_some(),
        |cache| cache.update(1, |old| old.copied()).is_some(),
        |cache| cache.get_or_load(&1, || 0) == 1,
        |cache| !cache.get_or_load_many([1], |_| []).is_empty(),
        |cache| cache.iter().next().is_some(),
        |cache| {
            let mut shown = false;
            cache.retain(|_, _| std::mem::replace(&mut shown, true));
            shown
        },
    ];
    for_each_setup(|setup| {
        for (number, sees) in LOOKS.into_iter().enumerate() {
            for (age, is_live) in [(SECOND - INSTANT, true), (SECOND, false)] {
                let (builder, clock) = setup.timed(10);
                let cache = builder.time_to_live(SECOND).build();
                cache.insert(1, 1);
                clock.advance(age);
                assert_eq!(sees(&cache), is_live, "call {number}");
            }
        }
    });
}

#[test]
fn p18_expired_entries_go_before_any_live_one_wherever_they_are() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(100);
        let mut cache = builder.build();
        for key in 0..100u64 {
            match key % 20 {
                5 | 15 => cache.insert_with_ttl(key, key, SECOND) && cache.get(&key).is_some(),
                6 => cache.insert_with_ttl(key, key, SECOND + INSTANT),
                _ => cache.insert(key, key),
            };
        }
        clock.advance(SECOND);
        cache.extend((100..110).map(|key| (key, key)));
        assert_eq!((cache.stats().evictions(), cache.stats().expirations()), (0, 10));
    });
}

#[test]
fn p18_a_heavy_newcomer_and_a_shrink_take_expired_entries_first() {
    for_each_setup(|setup| {
        for shrinks in [false, true] {
            let (builder, clock) = setup.timed(100);
            let mut cache = builder.weigher(|_, &value| value).build();
            cache.extend((0..25u64).map(|key| (key, 1)));
            assert!((25..75).all(|key| cache.insert_with_ttl(key, 1, SECOND)));
            cache.extend((75..100).map(|key| (key, 1)));
            clock.advance(SECOND);
            match shrinks {
                true => cache.set_capacity(50),
                false => assert!(cache.insert(100, 50)),
            }
            assert_eq!((cache.stats().evictions(), cache.stats().expirations()), (0, 50));
        }
    });
}

#[test]
fn p18_writing_a_key_starts_its_full_time_anew_and_reading_does_not() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let mut cache = builder.time_to_live(10 * SECOND).build();
        cache.extend((1..=3u64).map(|key| (key, 0u64)));
        cache.insert_with_ttl(4, 0, 7 * SECOND);
        clock.advance(6 * SECOND);
        cache.get(&1);
        cache.insert(2, 1);
        cache.update(3, |_| Some(1));
        cache.insert(4, 1);
        clock.advance(10 * SECOND - INSTANT);
        cache.purge_expired();
        assert_eq!(sorted(&cache), [(2, 1), (3, 1), (4, 1)]);
        clock.advance(INSTANT);
        assert_eq!(sorted(&cache), []);
    });
}

#[test]
fn p18_a_key_that_is_read_within_its_idle_time_stays_until_its_time_to_live() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let mut cache = builder.time_to_idle(2 * SECOND).time_to_live(20 * SECOND).build();
        cache.extend((1..=3u64).map(|key| (key, key)));
        for second in 1..20 {
            clock.advance(SECOND);
            cache.purge_expired();
            assert_eq!((cache.get(&1), cache.get_or_load(&2, || 0)), (Some(1), 2));
            let unread =
                [cache.peek(&3).is_some(), cache.contains_key(&3), cache.iter().count() > 2];
            assert_eq!(unread, [second < 2; 3]);
        }
        clock.advance(SECOND);
        assert_eq!((cache.get(&1), cache.len()), (None, 0));
    });
}

#[test]
fn p18_times_of_every_magnitude_agree_with_a_model() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(50);
        let (cache, mut deadlines, mut now) = (builder.build(), HashMap::new(), 0);
        let mut random = fastrand::Rng::with_seed(18);
        for _ in 0..400 {
            let (key, span) = (random.u64(..50), random.u64(..) >> random.u32(12..64));
            if random.u8(..4) > 0 {
                cache.insert_with_ttl(key, key, Duration::from_nanos(span));
                deadlines.insert(key, now + span);
            } else {
                clock.advance(Duration::from_nanos(span >> 6));
                now += span >> 6;
                deadlines.retain(|_, deadline| *deadline > now);
                assert_eq!(cache.contains_key(&key), deadlines.contains_key(&key));
                assert_eq!(cache.len(), deadlines.len());
            }
        }
    });
}

#[test]
fn p18_expire_after_chooses_a_time_from_each_written_or_loaded_value() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let own_time =
            |_: &u64, &seconds: &u64| (seconds > 0).then(|| Duration::from_secs(seconds));
        let cache = builder.time_to_live(4 * SECOND).expire_after(own_time).build();
        cache.insert(1, 1);
        cache.get_or_load(&2, || 2);
        cache.insert_with_ttl(3, 100, 3 * SECOND);
        cache.insert(4, 0);
        cache.update(5, |_| Some(5));
        cache.get_or_load_many([6], |_| [(6, 6)]);
        for second in 1..=6 {
            assert_eq!(sorted(cache.iter().map(|(key, _)| key)), sorted(second..=6));
            clock.advance(SECOND);
        }
        assert!(cache.is_empty());
    });
}

#[test]
fn p18_a_loaded_value_gets_its_full_time_however_long_the_load_took() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let cache = builder.time_to_live(SECOND).build();
        cache.get_or_load(&1u64, || {
            clock.advance(5 * SECOND);
            1u64
        });
        clock.advance(SECOND - INSTANT);
        assert_eq!(cache.get(&1), Some(1));
    });
}

#[test]
fn p18_entries_expire_by_the_system_clock_too() {
    watchdog(|| {
        let cache = Cache::builder(10).time_to_live(Duration::from_millis(1)).build();
        cache.insert(1u64, 1u64);
        cache.insert_with_ttl(2, 2, YEAR);
        wait_until(|| cache.get(&1).is_none());
        assert_eq!(sorted(&cache), [(2, 2)]);
    });
}

#[test]
fn p19_a_time_of_zero_expires_at_once() {
    for_each_setup(|setup| {
        let builder = || setup.timed::<u64, u64>(10).0;
        let zero = Duration::ZERO;
        for builder in [
            builder().time_to_live(zero),
            builder().time_to_idle(zero),
            builder().expire_after(move |_, _| Some(zero)),
        ] {
            let cache = builder.build();
            assert!(cache.insert(1, 1));
            assert_eq!((cache.get(&1), cache.get_or_load(&1, || 2), cache.len()), (None, 2, 0));
        }
        let cache = setup.cache(10);
        cache.insert(1, 1);
        cache.insert_with_ttl(1, 2, zero);
        assert_eq!(cache.get(&1), None);
    });
}

#[test]
fn p19_a_value_with_no_time_evicts_nothing_and_is_reported_as_expired() {
    for_each_setup(|setup| {
        let removals = Removals::default();
        let cache = setup.builder(1).on_removal(removals.listener()).build();
        cache.insert(1, 10);
        assert!(cache.insert_with_ttl(2, 20, Duration::ZERO));
        assert_eq!((sorted(&cache), removals.take()), (vec![(1, 10)], vec![(2, 20, Expired)]));
    });
}

#[test]
fn p19_the_longest_duration_never_ends() {
    for_each_setup(|setup| {
        let ((builder, clock), never) = (setup.timed(10), Duration::MAX);
        let cache = builder.time_to_live(never).time_to_idle(never).refresh_after(never).build();
        cache.insert(1u64, 1u64);
        cache.insert_with_ttl(2, 2, never);
        for _ in 0..5 {
            cache.insert_with_ttl(3, 3, 100 * YEAR);
            clock.advance(never);
            assert_eq!((cache.get_or_load(&1, || 0), cache.get(&2), cache.len()), (1, Some(2), 2));
        }
    });
}

#[test]
fn p19_expiry_stays_exact_on_a_clock_that_leaps_by_years() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let cache = builder.build();
        for years in [1, 7, 40, 150] {
            cache.insert_with_ttl(1u64, 1u64, SECOND);
            cache.insert_with_ttl(2, 2, years * YEAR + INSTANT);
            clock.advance(years * YEAR);
            assert_eq!((cache.len(), cache.get(&2)), (1, Some(2)));
            clock.advance(INSTANT);
            assert_eq!(cache.len(), 0);
        }
    });
}

#[test]
fn p20_nothing_happens_between_calls_and_the_listener_runs_on_the_callers_thread() {
    for_each_setup(|setup| {
        let ((builder, clock), caller) = (setup.timed(100), std::thread::current().id());
        let (sender, heard) = std::sync::mpsc::channel();
        let listener = move |_: &u64, _: &u64, _| sender.send(std::thread::current().id()).unwrap();
        let mut cache = builder.time_to_live(SECOND).on_removal(listener).build();
        cache.extend((0..100).map(|key| (key, key)));
        clock.advance(SECOND);
        assert_eq!(heard.try_iter().count(), 0);
        cache.purge_expired();
        assert_eq!(Vec::from_iter(heard.try_iter()), [caller; 100]);
    });
}

#[test]
fn p20_writes_of_a_single_key_reclaim_the_expired_entries_of_every_shard() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(u64::MAX);
        let mut cache = builder.time_to_live(SECOND).build();
        cache.extend((1..=200u64).map(|key| (key, key)));
        clock.advance(SECOND);
        cache.extend((0..200).map(|value| (0, value)));
        assert_eq!(cache.stats().expirations(), 200);
    });
}

#[test]
fn p17_a_read_that_renews_an_entry_up_to_its_time_to_live_does_not_hide_its_refresh() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let builder = builder.time_to_live(10 * SECOND).time_to_idle(8 * SECOND);
        let cache = builder.refresh_after(5 * SECOND).build();
        cache.insert(1, 1);
        clock.advance(3 * SECOND);
        assert_eq!(cache.get_or_load(&1, || 2), 1);
        clock.advance(2 * SECOND);
        assert_eq!(cache.get_or_load(&1, || 2), 2);
    });
}
