//! Promise 14: a load never undoes an invalidation.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use farsight::{Cache, CacheBuilder};

use crate::support::{FewHashes, SECOND, Setup, Task, for_each_setup, gate, on_threads};

type Invalidation = fn(&Cache<u64, u64>);

/// Each way to invalidate key 1, with a cache to try it on and the value that it leaves.
fn invalidations(setup: Setup) -> [(CacheBuilder<u64, u64>, Invalidation, Option<u64>); 9] {
    let plain = || setup.builder(100);
    [
        (plain(), |cache| _ = cache.insert(1, 50), Some(50)),
        (plain(), |cache| _ = cache.update(1, |_| Some(50)), Some(50)),
        (setup.weighted(100), |cache| _ = cache.insert(1, 50), Some(50)),
        (setup.weighted(100), |cache| _ = cache.insert(1, 101), None),
        (plain(), |cache| _ = cache.insert_with_ttl(1, 50, Duration::ZERO), None),
        (plain(), |cache| _ = cache.update(1, |_| None), None),
        (plain(), |cache| _ = cache.remove(&1), None),
        (plain(), |cache| cache.retain(|&key, _| key != 1), None),
        (plain(), |cache| cache.clear(), None),
    ]
}

#[test]
fn p14_an_invalidated_load_reaches_those_who_wait_and_is_not_stored() {
    for_each_setup(|setup| {
        for (builder, invalidate, left) in invalidations(setup) {
            let (cache, (open, loader)) = (builder.build(), gate());
            let leader = Task::pending(cache.get_or_load_async(&1, loader));
            let waiter = Task::pending(cache.get_or_load_async(&1, async { 2 }));
            invalidate(&cache);
            open(1);
            assert_eq!((leader.finish(), waiter.finish(), cache.get(&1)), (1, 1, left));
        }
    });
}

#[test]
fn p14_a_call_after_the_invalidation_never_gets_the_old_load_whichever_ends_first() {
    for_each_setup(|setup| {
        for old_ends_first in [true, false] {
            for (builder, invalidate, _) in
                invalidations(setup).into_iter().filter(|way| way.2.is_none())
            {
                let cache = builder.build();
                let ((open_old, old), (open_new, new)) = (gate(), gate());
                let old = Task::pending(cache.get_or_load_async(&1, old));
                invalidate(&cache);
                let new = Task::pending(cache.get_or_load_async(&1, new));
                open_old(1);
                open_new(2);
                if old_ends_first {
                    assert_eq!((old.finish(), cache.get(&1), new.finish()), (1, None, 2));
                } else {
                    assert_eq!((new.finish(), old.finish()), (2, 1));
                }
                assert_eq!(cache.get(&1), Some(2));
            }
        }
    });
}

#[test]
fn p14_an_invalidated_refresh_is_not_stored() {
    for_each_setup(|setup| {
        for (builder, invalidate, left) in invalidations(setup) {
            let cache = builder.refresh_after(Duration::ZERO).build();
            cache.insert(1, 1);
            cache.get_or_load(&1, || {
                invalidate(&cache);
                2
            });
            assert_eq!((cache.get(&1), cache.stats().loads()), (left, 1));
        }
    });
}

#[test]
fn p14_an_invalidated_key_of_a_bulk_load_is_not_stored() {
    for_each_setup(|setup| {
        for (builder, invalidate, left) in invalidations(setup) {
            let cache = builder.build();
            let found = cache.get_or_load_many([1, 2], |_| {
                invalidate(&cache);
                [(1, 1), (2, 2)]
            });
            assert_eq!((found[&1], found[&2], cache.get(&1)), (1, 2, left));
        }
    });
}

#[test]
fn p14_writes_of_other_keys_leave_a_load_alone() {
    for_each_setup(|setup| {
        let cache = setup.builder(10).hasher(FewHashes(1)).build();
        cache.get_or_load(&1u64, || {
            cache.insert(2, 2u64);
            cache.update(3, |_| Some(3));
            cache.remove(&4);
            1
        });
        assert_eq!(cache.get(&1), Some(1));
    });
}

#[test]
fn p14_an_update_does_not_carry_an_expired_value_past_a_clear() {
    for_each_setup(|setup| {
        for purges in [false, true] {
            let (builder, clock) = setup.timed(10);
            let cache = builder.time_to_live(SECOND).build();
            cache.insert(1u64, 1u64);
            cache.update(1, |old| {
                clock.advance(SECOND);
                purges.then(|| cache.purge_expired());
                cache.clear();
                old.copied()
            });
            assert_eq!(cache.get(&1), None);
        }
    });
}

#[test]
fn p14_no_reader_sees_a_row_older_than_the_last_invalidation() {
    for_each_setup(|setup| {
        let (cache, row, invalidated) = (setup.cache(10), AtomicU64::new(0), AtomicU64::new(0));
        let query = || {
            let version = row.load(SeqCst);
            std::thread::yield_now();
            version
        };
        on_threads(3, |thread| {
            for version in 1..100 {
                if thread == 0 {
                    row.store(version, SeqCst);
                    match version % 4 {
                        0 => cache.clear(),
                        _ => _ = cache.remove(&1),
                    }
                    invalidated.store(version, SeqCst);
                } else {
                    let oldest_allowed = invalidated.load(SeqCst);
                    assert!(cache.get_or_load(&1, query) >= oldest_allowed);
                }
            }
        });
    });
}
