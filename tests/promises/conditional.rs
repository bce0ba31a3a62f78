//! Promise 22: conditional writes, and the other calls that depend on a key's entry.

use std::time::Duration;

use farsight::RemovalCause::{Removed, Replaced};
use farsight::{Cache, Change, Equivalent, Lookup};

use crate::support::{Removals, SECOND, Task, for_each_setup, gate, on_threads, wait_until};

#[test]
fn p22_each_change_does_what_it_says_to_the_value_its_time_and_the_listener() {
    for_each_setup(|setup| {
        let cases = [
            (Change::Keep, false, Some((1, 6)), None),
            (Change::Insert(2), true, Some((2, 10)), Some(Replaced)),
            (Change::InsertWithTtl(2, 3 * SECOND), true, Some((2, 3)), Some(Replaced)),
            (Change::InsertKeepingTtl(2), true, Some((2, 6)), Some(Replaced)),
            (Change::Remove, true, None, Some(Removed)),
        ];
        for (change, changed, left, cause) in cases {
            let (removals, (builder, clock)) = (Removals::default(), setup.timed(10));
            let cache = builder.time_to_live(10 * SECOND).on_removal(removals.listener()).build();
            cache.insert(1, 1);
            clock.advance(4 * SECOND);
            assert_eq!(cache.compute(1, |_| change), changed);
            let seconds = cache.remaining_time(&1).map(|time| time.as_secs());
            assert_eq!(cache.get(&1).zip(seconds), left);
            assert_eq!(removals.take(), Vec::from_iter(cause.map(|cause| (1, 1, cause))));
        }
    });
}

#[test]
fn p22_a_value_with_no_time_to_keep_gets_the_usual_one() {
    let cache = Cache::builder(10).time_to_live(SECOND).clock(Default::default()).build();
    assert!(cache.compute(1, |_| Change::InsertKeepingTtl(1)));
    assert_eq!(cache.remaining_time(&1), Some(SECOND));
}

#[test]
fn p22_of_racing_conditional_writes_one_wins() {
    for_each_setup(|setup| {
        let cache = setup.cache(100);
        let count = |write: &(dyn Fn(u64) -> bool + Sync)| -> usize {
            on_threads(4, |_| (0..50).filter(|&key| write(key)).count()).into_iter().sum()
        };
        assert_eq!(count(&|key| cache.insert_if_absent(key, key)), 50);
        assert_eq!(count(&|key| cache.remove_if(&key, |value| value % 2 == 0)), 25);
        assert_eq!(count(&|key| cache.invalidate(&key)), 25);
    });
}

#[test]
fn p22_a_write_that_changes_nothing_leaves_a_load_alone_and_any_other_overtakes_it() {
    type Write = fn(&Cache<u64, u64>) -> bool;
    const WRITES: [(Write, Option<u64>); 6] = [
        (|cache| !cache.compute(1, |_| Change::Keep), Some(2)),
        (|cache| !cache.insert_if_absent(1, 9), Some(2)),
        (|cache| !cache.remove_if(&1, |_| false), Some(2)),
        (|cache| cache.compute(1, |_| Change::InsertKeepingTtl(9)), Some(9)),
        (|cache| cache.remove_if(&1, |_| true), None),
        (|cache| cache.invalidate(&1), None),
    ];
    for_each_setup(|setup| {
        for (write, left) in WRITES {
            let cache = setup.builder(10).refresh_after(Duration::ZERO).build();
            cache.insert(1, 1);
            let (open, loader) = gate();
            let refresh = Task::pending(cache.get_or_load_async(&1, loader));
            assert!(write(&cache));
            open(2);
            assert_eq!((refresh.finish(), cache.get(&1)), (2, left));
        }
    });
}

#[test]
fn p22_a_load_that_ends_while_a_write_decides_is_stored_only_if_that_keeps() {
    for_each_setup(|setup| {
        for (change, left) in [(Change::Keep, Some(2)), (Change::Remove, None)] {
            let cache = setup.cache(10);
            let Lookup::Miss(claim) = cache.get_or_claim(&1, |_| true) else { panic!() };
            let (claim, mut loader) = (claim.detach(), None);
            cache.compute(1, |_| {
                loader = Some(std::thread::spawn(move || claim.insert(2)));
                wait_until(|| cache.stats().loads() == 1);
                assert_eq!(cache.get(&1), None);
                change
            });
            assert_eq!((loader.unwrap().join().unwrap(), cache.get(&1)), (2, left));
        }
    });
}

#[test]
fn p22_a_load_that_ends_within_the_write_itself_does_not_hang() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let Lookup::Miss(claim) = cache.get_or_claim(&1, |_| true) else { panic!() };
        cache.compute(1, |_| Change::Insert(claim.insert(2) + 1));
        assert_eq!(cache.get(&1), Some(3));
    });
}

#[test]
fn p22_an_entry_that_expires_while_it_is_kept_goes_afterwards() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let cache = builder.time_to_live(SECOND).build();
        cache.insert(1u64, 1u64);
        cache.compute(1, |_| {
            clock.advance(SECOND);
            cache.purge_expired();
            Change::Keep
        });
        assert_eq!((cache.len(), cache.stats().expirations()), (0, 1));
    });
}

#[test]
fn the_remaining_time_is_that_of_the_nearer_of_living_and_idling() {
    let clock = farsight::ManualClock::new();
    let builder = Cache::builder(10).time_to_live(5 * SECOND).time_to_idle(3 * SECOND);
    let cache = builder.clock(clock.clone()).build();
    cache.insert(1, 1);
    let times = [(); 3].map(|()| {
        clock.advance(2 * SECOND);
        let before = cache.remaining_time(&1);
        cache.get(&1);
        [before, cache.remaining_time(&1)].map(|time| time.map(|time| time.as_secs()))
    });
    assert_eq!(times, [[Some(1), Some(3)], [Some(1), Some(1)], [None, None]]);
    let untimed = Cache::new(1);
    untimed.insert(1, 1);
    assert_eq!(untimed.remaining_time(&1), Some(Duration::MAX));
}

#[test]
fn equivalent_keys_find_the_entry_in_every_call_that_takes_one() {
    #[derive(Hash)]
    struct Row<'a>(&'a str, u32);
    impl Equivalent<(String, u32)> for Row<'_> {
        fn equivalent(&self, key: &(String, u32)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }
    let mut cache = Cache::new(10);
    cache.extend([1, 2].map(|id| (("users".to_owned(), id), id)));
    assert_eq!([1, 3].map(|id| cache.get_equivalent(&Row("users", id))), [Some(1), None]);
    assert_eq!(cache.pin(&Row("users", 2)).as_deref(), Some(&2));
    assert!(cache.remaining_time(&Row("users", 1)).is_some());
    assert!(cache.invalidate(&Row("users", 1)) && cache.remove_if(&Row("users", 2), |_| true));
    assert!(cache.is_empty());
}

/// `Equivalent` in place of `Borrow` would leave these types unknown.
#[test]
fn the_type_of_a_key_is_still_inferred_from_the_cache() {
    let cache: Cache<u64, u64> = Cache::new(10);
    cache.insert(7, 1);
    assert_eq!(cache.get(&"7".parse().unwrap()), Some(1));
    assert_eq!(cache.remove(&7u8.into()), Some(1));
    assert!(!cache.contains_key(&Default::default()));
}

#[test]
fn p22_a_holder_of_detached_claims_does_not_wait_for_a_write_that_needs_one_of_them() {
    for_each_setup(|setup| {
        for holder_is_first in [true, false] {
            let cache = setup.cache(10);
            let [one, two] = [1, 2].map(|key| match cache.get_or_claim(&key, |_| true) {
                Lookup::Miss(claim) => claim.detach(),
                other => panic!("{other:?}"),
            });
            let (mut holder, watched) = (None, cache.clone());
            cache.compute(1, |_| {
                holder = Some(std::thread::spawn(move || {
                    wait_until(|| holder_is_first || watched.stats().misses() >= 3);
                    (one.insert(10), two.insert(20))
                }));
                wait_until(|| !holder_is_first || cache.stats().loads() == 1);
                assert_eq!(cache.get_or_load(&2, || unreachable!()), 20);
                Change::Keep
            });
            assert_eq!(holder.unwrap().join().unwrap(), (10, 20));
        }
    });
}
