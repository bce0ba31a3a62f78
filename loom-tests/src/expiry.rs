//! Time against writes.

use std::time::Duration;

use farsight::ManualClock;
use farsight::RemovalCause::Expired;

use crate::harness::*;

const LIFE: Duration = Duration::from_secs(10);

#[test]
fn expiry_against_a_rewrite() {
    model(3, || {
        let (clock, departures) = (ManualClock::new(), Departures::default());
        let timed = builder(4).time_to_live(LIFE).clock(clock.clone());
        let cache = filled(timed.on_removal(departures.listener()), &[1]);
        clock.advance(LIFE);
        race(&cache, Cache::purge_expired, |c| put(c, 1, 11));
        assert_eq!((contents(&cache), departures.sorted()), (vec![(1, 11)], vec![(10, Expired)]));
    });
}

/// The reader must judge the value that it holds by that value's own deadline.
#[test]
fn a_rewrite_does_not_revive_the_expired_value() {
    model(3, || {
        let clock = ManualClock::new();
        let cache = filled(builder(4).time_to_live(LIFE).clock(clock.clone()), &[1]);
        clock.advance(LIFE);
        let (seen, ()) = race(&cache, |c| get(c, 1), |c| put(c, 1, 11));
        assert!(matches!(seen, None | Some(11)), "{seen:?}");
    });
}

/// The read starts before the deadline and the purge after it. Either may win, but not both.
#[test]
fn a_read_that_renews_an_idle_entry_against_its_expiry() {
    model(3, || {
        let clock = ManualClock::new();
        let cache = filled(builder(4).time_to_idle(LIFE).clock(clock.clone()), &[1]);
        clock.advance(LIFE / 2);
        let purge_later = move |cache: &Cache| {
            clock.advance(LIFE / 2);
            cache.purge_expired();
        };
        let ((), seen) = race(&cache, purge_later, |c| get(c, 1));
        assert_eq!(get(&cache, 1), seen);
    });
}

#[test]
fn one_caller_refreshes_and_the_other_is_served() {
    model(2, || {
        let clock = ManualClock::new();
        let cache = filled(builder(4).refresh_after(LIFE).clock(clock.clone()), &[1]);
        clock.advance(LIFE);
        let seen = race(&cache, |c| load(c, 1, || 11), |c| load(c, 1, || 11));
        assert!(matches!(seen, (11, 10 | 11) | (10, 11)), "{seen:?}");
        assert_eq!((get(&cache, 1), cache.stats().loads()), (Some(11), 1));
    });
}

#[test]
fn no_refresh_starts_in_the_pause_after_a_failed_one() {
    model(2, || {
        let clock = ManualClock::new();
        let timed = builder(4).refresh_after(LIFE).refresh_retry_after(LIFE).clock(clock.clone());
        let cache = filled(timed, &[1]);
        clock.advance(LIFE);
        let fail = |c: &Cache| c.try_get_or_load(&1, || Err(())).ok().as_ref().map(Value::number);
        assert_eq!((race(&cache, fail, fail), cache.stats().loads()), ((Some(10), Some(10)), 1));
        clock.advance(LIFE);
        assert_eq!(load(&cache, 1, || 11), 11);
    });
}

/// Both set the time until which hits have nothing to do. The read renews the entry up to its time
/// to live, so only the refresh keeps that time from being far off.
#[test]
fn a_read_that_renews_an_entry_does_not_hide_its_refresh() {
    model(3, || {
        let clock = ManualClock::new();
        let timed = builder(4).time_to_live(LIFE * 3).time_to_idle(LIFE * 5 / 2);
        let cache = filled(timed.refresh_after(Duration::ZERO).clock(clock.clone()), &[1]);
        let claim = claim(&cache, 1);
        clock.advance(LIFE);
        assert_eq!(race(&cache, |c| get(c, 1), |_| drop(claim)).0, Some(10));
        assert_eq!(load(&cache, 1, || 11), 11);
    });
}

/// `len` finds that no timer is due and raises the time of the earliest, which the insert lowers.
#[test]
fn a_search_for_due_timers_does_not_lose_a_new_one() {
    model(3, || {
        let clock = ManualClock::new();
        let cache = filled(builder(4).shards(2).time_to_live(LIFE).clock(clock.clone()), &[0]);
        clock.advance(LIFE);
        cache.purge_expired();
        race(&cache, Cache::len, |c| put(c, 1, 10));
        clock.advance(LIFE);
        assert_eq!(cache.len(), 0);
    });
}
