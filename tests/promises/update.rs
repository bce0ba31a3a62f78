//! `update` is atomic.

use std::sync::Barrier;

use farsight::RemovalCause::Replaced;

use crate::support::{
    Removals, Task, for_each_setup, on_another_thread, on_threads, panics_as_planned,
    planned_panic, sorted,
};

fn increment(old: Option<&u64>) -> Option<u64> {
    Some(old.map_or(1, |count| count + 1))
}

#[test]
fn an_update_creates_changes_and_removes() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        assert_eq!([1, 1].map(|key| cache.update(key, increment)), [Some(1), Some(2)]);
        assert_eq!(cache.get(&1), Some(2));
        assert_eq!((cache.update(1, |_| None), cache.len()), (None, 0));
    });
}

#[test]
fn racing_increments_each_see_another_count() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let counts = on_threads(4, |_| [1; 100].map(|key| cache.update(key, increment).unwrap()));
        assert_eq!(sorted(counts.concat()), sorted(1..=400));
    });
}

#[test]
fn increments_that_race_with_removals_are_each_counted_once() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let collected = on_threads(3, |thread| {
            let step = |_| match thread {
                0 => cache.remove(&1),
                _ => cache.update(1, increment).and(None),
            };
            (0..150).filter_map(step).sum::<u64>()
        });
        assert_eq!(collected[0] + cache.get(&1).unwrap_or(0), 300);
    });
}

#[test]
fn reads_do_not_wait_and_an_insert_meanwhile_comes_just_after() {
    for_each_setup(|setup| {
        let removals = Removals::default();
        let cache = setup.builder(10).on_removal(removals.listener()).build();
        cache.insert(1, 1);
        let updated = cache.update(1, |old| {
            assert_eq!(on_another_thread(|| (cache.get(&1), cache.insert(1, 50))), (Some(1), true));
            increment(old)
        });
        assert_eq!((updated, cache.get(&1)), (Some(2), Some(50)));
        assert_eq!(removals.take(), [(1, 1, Replaced), (1, 2, Replaced)]);
    });
}

#[test]
fn an_insert_during_an_update_wins_in_a_cache_without_options_too() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        for inserted in [50, 60] {
            cache.update(1, |old| {
                cache.insert(1, inserted);
                increment(old)
            });
            assert_eq!(cache.get(&1), Some(inserted));
        }
    });
}

#[test]
fn a_load_of_a_missing_key_waits_for_its_update() {
    for_each_setup(|setup| {
        let (cache, mut load) = (setup.cache(10), None);
        cache.update(1, |old| {
            load =
                Some(on_another_thread(|| Task::pending(cache.get_or_load_async(&1, async { 9 }))));
            increment(old)
        });
        assert_eq!(load.unwrap().finish(), 1);
    });
}

#[test]
fn an_update_that_panics_leaves_the_old_value_and_blocks_nobody() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        cache.insert(1, 1);
        assert!(panics_as_planned(|| cache.update(1, |_| planned_panic())));
        assert_eq!(on_another_thread(|| cache.update(1, increment)), Some(2));
    });
}

#[test]
fn updates_that_remove_their_own_or_each_others_keys_do_not_hang() {
    for_each_setup(|setup| {
        let (cache, both_running) = (setup.cache(10), Barrier::new(2));
        cache.insert(5, 5);
        assert_eq!((cache.update(5, |_| cache.remove(&5)), cache.get(&5)), (Some(5), None));
        let updated = on_threads(2, |key| {
            cache.update(key, |old| {
                both_running.wait();
                cache.remove(&(1 - key));
                increment(old)
            })
        });
        assert_eq!(updated, [Some(1); 2]);
    });
}
