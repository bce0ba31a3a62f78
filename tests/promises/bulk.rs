//! Loading many keys at once.

use std::sync::{Arc, Mutex};

use crate::support::{
    SECOND, Task, for_each_setup, gate, on_another_thread, on_threads, panics_as_planned,
    planned_panic, sorted,
};

fn tenfold(keys: Vec<u64>) -> Vec<(u64, u64)> {
    keys.into_iter().map(|key| (key, key * 10)).collect()
}

#[test]
fn the_loader_is_asked_once_for_just_the_missing_keys_in_order() {
    for_each_setup(|setup| {
        let (cache, mut calls) = (setup.cache(10), Vec::new());
        cache.insert(2, 2);
        for keys in [&[5, 2, 1, 5, 3][..], &[1, 2, 3], &[]] {
            let found = cache.get_or_load_many(keys.iter().copied(), |missing| {
                calls.push(missing.clone());
                tenfold(missing)
            });
            assert!(keys.iter().all(|key| found.get(key).copied() == cache.get(key)));
        }
        assert_eq!(calls, [[5, 1, 3]]);
        assert_eq!(sorted(&cache), [(1, 10), (2, 2), (3, 30), (5, 50)]);
    });
}

#[test]
fn keys_that_the_loader_leaves_out_or_adds_are_neither_returned_nor_stored() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        assert_eq!(sorted(cache.get_or_load_many([1, 2], |_| [(1, 10), (3, 30)])), [(1, 10)]);
        assert_eq!(sorted(&cache), [(1, 10)]);
    });
}

#[test]
fn a_batch_larger_than_the_cache_is_returned_whole() {
    for_each_setup(|setup| {
        let cache = setup.cache(3);
        assert_eq!(sorted(cache.get_or_load_many(0..50, tenfold)), tenfold(sorted(0..50)));
        assert_eq!(cache.len(), 3);
    });
}

#[test]
fn a_batch_waits_for_a_key_that_is_being_loaded_and_does_not_ask_for_it() {
    for_each_setup(|setup| {
        let (cache, (open, loader)) = (setup.cache(10), gate());
        let single = Task::pending(cache.get_or_load_async(&1, loader));
        let batch = Task::pending(cache.get_or_load_many_async([1, 2], async |missing| {
            assert_eq!(missing, [2]);
            tenfold(missing)
        }));
        assert_eq!(cache.get(&2), Some(20));
        open(1);
        assert_eq!((single.finish(), sorted(batch.finish())), (1, vec![(1, 1), (2, 20)]));
    });
}

#[test]
fn single_calls_share_a_batch_and_load_only_what_it_did_not_find() {
    for_each_setup(|setup| {
        let (cache, mut waiters) = (setup.cache(10), Vec::new());
        let wait = |key| Task::pending(cache.get_or_load_async(key, async { 0 }));
        cache.get_or_load_many([1, 2], |_| {
            waiters.extend(on_another_thread(|| [&1, &2].map(wait)));
            [(1, 10)]
        });
        assert_eq!(Vec::from_iter(waiters.into_iter().map(Task::finish)), [10, 0]);
    });
}

#[test]
fn an_error_goes_to_every_waiter_of_the_batch_and_nothing_is_stored() {
    for_each_setup(|setup| {
        let (cache, (open, loader)) = (setup.cache(10), gate::<Result<Vec<_>, _>>());
        let mut loader = Some(loader);
        let batch =
            Task::pending(cache.try_get_or_load_many_async([1, 2], |_| loader.take().unwrap()));
        let single = Task::pending(cache.try_get_or_load_async(&1, async { Ok::<_, &str>(0) }));
        let other = Task::pending(
            cache.try_get_or_load_many_async([2], async |keys| Ok::<_, &str>(tenfold(keys))),
        );
        open(Err("down"));
        let errors = [batch.finish().err(), single.finish().err(), other.finish().err()];
        assert_eq!(errors, ["down"; 3].map(|error| Some(Arc::new(error))));
        assert!(cache.is_empty());
    });
}

#[test]
fn a_waiting_batch_takes_over_the_keys_of_one_that_is_dropped() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let stuck = |_| std::future::pending::<Vec<(u64, u64)>>();
        let first = Task::pending(cache.get_or_load_many_async([1, 2], stuck));
        let second =
            Task::pending(cache.get_or_load_many_async([2, 3], async |keys| tenfold(keys)));
        drop(first);
        assert_eq!(sorted(second.finish()), [(2, 20), (3, 30)]);
        assert_eq!(cache.get_or_load(&1, || 1), 1);
    });
}

#[test]
fn a_loader_that_panics_frees_every_key_of_its_batch() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let doomed = |_| -> Vec<(u64, u64)> { planned_panic() };
        assert!(panics_as_planned(|| cache.get_or_load_many(0..5, doomed)));
        on_another_thread(|| cache.get_or_load_many(0..5, tenfold));
        assert_eq!(cache.len(), 5);
    });
}

#[test]
fn overlapping_batches_in_any_order_do_not_deadlock_and_load_each_key_once() {
    for_each_setup(|setup| {
        let (cache, asked) = (setup.cache(100), Mutex::new(Vec::new()));
        on_threads(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread);
            for first in (0..100).step_by(10) {
                let mut keys = sorted(first..first + 10);
                random.shuffle(&mut keys);
                let found = cache.get_or_load_many(keys.clone(), |missing| {
                    asked.lock().unwrap().extend(missing.clone());
                    std::thread::yield_now();
                    tenfold(missing)
                });
                assert_eq!(sorted(found), sorted(tenfold(keys)));
            }
        });
        assert_eq!(sorted(asked.into_inner().unwrap()), sorted(0..100));
    });
}

#[test]
fn a_batch_refreshes_old_values_keeps_them_on_failure_and_drops_those_that_are_gone() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(10);
        let mut cache = builder.refresh_after(SECOND).build();
        cache.extend([(1, 1), (2, 2)]);
        clock.advance(SECOND);
        let down = |_| Err::<Vec<(u64, u64)>, _>("down");
        assert_eq!(sorted(cache.try_get_or_load_many([1, 2], down).unwrap()), [(1, 1), (2, 2)]);
        assert_eq!(cache.try_get_or_load_many([1, 3], down), Err(Arc::new("down")));
        assert_eq!(sorted(cache.get_or_load_many([1, 2], |_| [(1, 10)])), [(1, 10)]);
        assert_eq!(sorted(&cache), [(1, 10)]);
    });
}
