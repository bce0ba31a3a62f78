//! Promise 14: a load never undoes an invalidation.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use farsight::Cache;

use crate::support::{FewHashes, Task, for_each_setup, gate, on_threads};

type Invalidation = fn(&Cache<u64, u64>);

/// Each way to invalidate key 1 in a cache of weight 100, and the value that it leaves.
const INVALIDATIONS: [(Invalidation, Option<u64>); 7] = [
    (|cache| _ = cache.insert(1, 50), Some(50)),
    (|cache| _ = cache.update(1, |_| Some(50)), Some(50)),
    (|cache| _ = cache.insert(1, 101), None),
    (|cache| _ = cache.update(1, |_| None), None),
    (|cache| _ = cache.remove(&1), None),
    (|cache| cache.retain(|&key, _| key != 1), None),
    (|cache| cache.clear(), None),
];

#[test]
fn p14_an_invalidated_load_reaches_those_who_wait_and_is_not_stored() {
    for_each_setup(|setup| {
        for (invalidate, left) in INVALIDATIONS {
            let (cache, (open, loader)) = (setup.weighted(100).build(), gate());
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
        for (invalidate, _) in INVALIDATIONS.into_iter().filter(|(_, left)| left.is_none()) {
            for old_ends_first in [true, false] {
                let cache = setup.weighted(100).build();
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
        for (invalidate, left) in INVALIDATIONS {
            let cache = setup.weighted(100).refresh_after(std::time::Duration::ZERO).build();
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
        for (invalidate, left) in INVALIDATIONS {
            let cache = setup.weighted(100).build();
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
