//! Promise 12: the listener hears of every value once.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use farsight::RemovalCause::{Evicted, Expired, Removed, Replaced};

use crate::support::{Removals, SECOND, for_each_setup, on_threads, sorted};

#[test]
fn p12_each_departure_is_reported_with_its_cause_before_the_call_returns() {
    for_each_setup(|setup| {
        let (removals, (builder, clock)) = (Removals::default(), setup.timed(1));
        let cache = builder.time_to_live(SECOND).on_removal(removals.listener()).build();
        let calls: [(&dyn Fn(), _); 9] = [
            (&|| _ = cache.insert(1, 11), Replaced),
            (&|| _ = cache.update(1, |_| Some(11)), Replaced),
            (&|| _ = cache.insert(2, 20), Evicted),
            (&|| _ = cache.get_or_load(&2, || 20), Evicted),
            (&|| _ = cache.remove(&1), Removed),
            (&|| _ = cache.update(1, |_| None), Removed),
            (&|| cache.retain(|_, _| false), Removed),
            (&|| cache.clear(), Removed),
            (&|| cache.set_capacity(0), Evicted),
        ];
        for (call, cause) in calls {
            for (age, cause) in [(0, cause), (1, Expired)] {
                cache.set_capacity(1);
                cache.insert(1, 10);
                removals.take();
                clock.advance(age * SECOND);
                call();
                assert_eq!(removals.take(), [(1, 10, cause)]);
            }
        }
    });
}

#[test]
fn p12_calls_that_take_nothing_out_report_nothing() {
    for_each_setup(|setup| {
        let removals = Removals::default();
        let cache = setup.builder(10).on_removal(removals.listener()).build();
        cache.insert(1, 10);
        cache.remove(&2);
        cache.update(2, |_| None);
        cache.try_get_or_load(&2, || Err(())).unwrap_err();
        cache.retain(|_, _| true);
        cache.purge_expired();
        assert_eq!(removals.take(), []);
    });
}

#[test]
fn p12_under_races_every_value_is_still_there_or_was_reported_exactly_once() {
    for_each_setup(|setup| {
        let (removals, (builder, clock)) = (Removals::default(), setup.timed(12));
        let cache = builder.time_to_idle(3 * SECOND).on_removal(removals.listener()).build();
        let values = AtomicU64::new(0);
        let fresh = || values.fetch_add(1, SeqCst);
        on_threads(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread);
            for _ in 0..300 {
                let key = random.u64(..24);
                match random.u8(..50) {
                    0 => cache.clear(),
                    1 => cache.retain(|_, value| value % 2 == 0),
                    2 => cache.purge_expired(),
                    3..6 => clock.advance(SECOND),
                    6..12 => _ = cache.remove(&key),
                    12..20 => _ = cache.get(&key),
                    20..30 => _ = cache.update(key, |_| Some(fresh())),
                    _ => _ = cache.insert(key, fresh()),
                }
            }
        });
        cache.purge_expired();
        let heard = removals.take();
        let count = |wanted| heard.iter().filter(|&&(.., cause)| cause == wanted).count() as u64;
        assert_eq!(cache.stats().evictions(), count(Evicted));
        assert_eq!(cache.stats().expirations(), count(Expired));
        let present = cache.iter().map(|(_, value)| value);
        let accounted = sorted(heard.iter().map(|&(_, value, _)| value).chain(present));
        assert_eq!(accounted, sorted(0..fresh()));
    });
}
