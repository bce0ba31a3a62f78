//! Promises 4 to 6, and 9: room, and the work of making it.

use std::cell::Cell;
use std::rc::Rc;

use farsight::{Cache, Policy, RemovalCause};

use crate::support::{
    Call, FewHashes, Removals, SECOND, Setup, Spy, for_each_setup, on_threads, sorted, with_hook,
};

#[test]
fn p04_a_cache_holds_exactly_its_capacity() {
    for_each_setup(|setup| {
        for capacity in [1, 2, 3, 17, 100] {
            let cache = setup.cache(capacity);
            for key in 1..=3 * capacity {
                cache.insert(key, key);
                assert_eq!(cache.weight(), key.min(capacity));
            }
            assert_eq!(cache.iter().count() as u64, capacity);
            assert_eq!(cache.stats().evictions(), 2 * capacity);
        }
    });
}

#[test]
fn p04_one_shard_may_use_the_whole_capacity() {
    for_each_setup(|setup| {
        let mut cache = setup.builder(48).hasher(FewHashes(1)).build();
        cache.extend((0..48u64).map(|key| (key, key)));
        assert_eq!((cache.iter().count(), cache.stats().evictions()), (48, 0));
    });
}

#[test]
fn p04_room_that_a_removal_frees_is_used_by_any_shard() {
    for_each_setup(|setup| {
        let mut cache = setup.cache(50);
        cache.extend((0..50).map(|key| (key, key)));
        for key in 0..200 {
            assert_eq!(cache.remove(&key), Some(key));
            cache.insert(key + 50, key + 50);
        }
        assert_eq!(cache.stats().evictions(), 0);
    });
}

#[test]
fn p04_threads_that_together_just_fill_the_cache_evict_nothing() {
    for_each_setup(|setup| {
        let cache = setup.cache(600);
        on_threads(4, |thread| (&cache).extend((0..150).map(|key| (key * 4 + thread, 0))));
        assert_eq!((cache.iter().count(), cache.stats().evictions()), (600, 0));
    });
}

#[test]
fn p04_racing_writers_never_exceed_the_capacity_and_lose_none_of_it() {
    for_each_setup(|setup| {
        let cache = setup.weighted(100).build();
        on_threads(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread);
            for _ in 0..200 {
                let heaviest = if random.u8(..10) == 0 { 100 } else { 10 };
                assert!(cache.insert(random.u64(..40), random.u64(1..=heaviest)));
                assert!(cache.weight() <= 100);
            }
        });
        assert_eq!(cache.weight(), cache.iter().map(|(_, weight)| weight).sum::<u64>());
        cache.clear();
        (&cache).extend((0..100).map(|key| (key, 1)));
        assert_eq!(cache.iter().count(), 100);
    });
}

#[test]
fn p04_an_entry_weighs_what_the_weigher_says_and_zero_counts_as_one() {
    for_each_setup(|setup| {
        let mut cache = setup.weighted(10).build();
        for (value, weight) in [(7, 7), (10, 10), (2, 2), (0, 1)] {
            cache.insert(0, value);
            assert_eq!(cache.weight(), weight);
        }
        cache.extend((1..50).map(|key| (key, 0)));
        assert_eq!((cache.iter().count(), cache.weight()), (10, 10));
    });
}

#[test]
fn p04_a_heavier_overwrite_evicts_others_and_no_more_than_it_must() {
    for_each_setup(|setup| {
        for key in 0..10 {
            let mut cache = setup.weighted(10).build();
            cache.extend((0..10).map(|key| (key, 1)));
            assert!(cache.insert(key, 4));
            assert_eq!((cache.get(&key), cache.len(), cache.weight()), (Some(4), 7, 10));
        }
    });
}

#[test]
fn p05_an_entry_as_heavy_as_the_capacity_fits() {
    for_each_setup(|setup| {
        for key in [3, 1_000] {
            let mut cache = setup.weighted(100).build();
            cache.extend((0..50).map(|key| (key, 2)));
            assert!(cache.insert(key, 100));
            assert_eq!(sorted(&cache), [(key, 100)]);
        }
    });
}

#[test]
fn p05_a_heavier_entry_is_refused_evicts_nothing_and_leaves_no_older_value() {
    for_each_setup(|setup| {
        let removals = Removals::default();
        let mut cache = setup.weighted(100).on_removal(removals.listener()).build();
        cache.extend((0..10).map(|key| (key, 10)));
        assert!(!cache.insert(50, 101));
        assert_eq!(cache.get_or_load(&51, || 101), 101);
        assert!(!cache.insert(0, u64::MAX));
        assert!(!cache.insert_with_ttl(1, 101, SECOND));
        assert_eq!(cache.update(2, |_| Some(101)), None);
        assert_eq!(sorted(&cache), sorted((3..10).map(|key| (key, 10))));
        assert_eq!(removals.take(), [0, 1, 2].map(|key| (key, 10, RemovalCause::Replaced)));
    });
}

#[test]
fn p06_a_capacity_of_zero_stores_nothing_and_loaders_still_run() {
    for_each_setup(|setup| {
        let cache = setup.cache(0);
        assert!(!cache.insert(1, 1));
        assert_eq!([5, 6].map(|value| cache.get_or_load(&1, || value)), [5, 6]);
        assert_eq!(cache.get_or_load_many([1], |_| [(1, 7)])[&1], 7);
        assert_eq!(cache.update(1, |_| Some(8)), None);
        assert_eq!((cache.get(&1), cache.len(), cache.capacity()), (None, 0, 0));
    });
}

#[test]
fn p06_weights_up_to_the_largest_capacity_do_not_overflow() {
    for_each_setup(|setup| {
        let cache = setup.weighted(u64::MAX).build();
        let weights = [u64::MAX, 1, u64::MAX - 1, 1 << 63, (1 << 63) - 1, u64::MAX / 3, 1 << 40];
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..150 {
            let (key, weight) = (random.u64(..6), random.choice(weights).unwrap());
            assert!(cache.insert(key, weight));
            assert_eq!(cache.get(&key), Some(weight));
            let total: u128 = cache.iter().map(|(_, weight)| u128::from(weight)).sum();
            assert_eq!(total, cache.weight().into());
        }
    });
}

#[test]
fn p06_any_capacity_can_be_resized_to_any_other() {
    for_each_setup(|setup| {
        const CAPACITIES: [u64; 4] = [0, 1, 12, u64::MAX];
        for (from, to) in CAPACITIES.into_iter().flat_map(|from| CAPACITIES.map(|to| (from, to))) {
            let mut cache = setup.cache(from);
            cache.extend((0..20).map(|key| (key, key)));
            cache.set_capacity(to);
            let kept = from.min(to).min(20);
            assert_eq!((cache.capacity(), cache.iter().count() as u64), (to, kept));
            cache.extend((20..40).map(|key| (key, key)));
            assert_eq!(cache.weight(), to.min(kept + 20));
        }
    });
}

#[test]
fn p06_a_resize_holds_against_racing_writers() {
    for_each_setup(|setup| {
        let cache = setup.cache(100);
        on_threads(3, |thread| {
            if thread > 0 {
                return (&cache).extend((0..400).map(|key| (key * 3 + thread, 0)));
            }
            for capacity in [0, u64::MAX, 1, 50, 7].repeat(4) {
                cache.set_capacity(capacity);
                assert!(capacity > 0 || cache.iter().next().is_none());
            }
        });
        assert!(cache.iter().count() <= 7);
        assert_eq!(cache.capacity(), 7);
    });
}

#[test]
fn p09_no_insert_rehashes_or_moves_other_keys_as_the_cache_grows() {
    for &policy in Policy::ALL {
        let cache = Setup { policy, shards: 1 }.builder(u64::MAX).build();
        let calls = Rc::new(Cell::new(0));
        let counter = Rc::clone(&calls);
        let count = move |call| counter.set(counter.get() + u32::from(call != Call::Eq));
        with_hook(count, || {
            for key in 0..3_000 {
                cache.insert(Spy(key), 0u64);
                assert_eq!(calls.take(), 1);
            }
        });
    }
}

#[test]
fn p09_no_write_or_read_pays_for_a_whole_crowd_of_expired_entries() {
    for_each_setup(|setup| {
        let (removals, (builder, clock)) = (Removals::default(), setup.timed(1_000));
        let mut cache: Cache<u64, u64> =
            builder.time_to_live(SECOND).on_removal(removals.listener()).build();
        cache.extend((0..1_000).map(|key| (key, key)));
        clock.advance(SECOND);
        for key in 0..100 {
            assert_eq!(cache.get(&key), None);
            cache.insert(key + 1_000, key);
            assert!(removals.take().len() <= 64);
        }
    });
}

#[test]
fn p05_an_entry_over_the_cap_is_refused_like_one_over_the_capacity() {
    for_each_setup(|setup| {
        let mut cache = setup.weighted(100).max_entry_weight(40).build();
        cache.extend([(1, 40), (2, 40), (3, 20)]);
        assert!(!cache.insert(4, 41) && !cache.insert(3, 41));
        assert_eq!((cache.get_or_load(&4, || 41), cache.update(4, |_| Some(41))), (41, None));
        assert_eq!((cache.weight(), cache.stats().evictions()), (80, 0));
    });
}

#[test]
fn p05_a_write_that_a_resize_makes_too_heavy_stops_evicting() {
    let builder = Cache::builder(400).hasher(FewHashes(1)).shards(1);
    let cache = builder.weigher(|_: &Spy, weight: &u64| *weight).build();
    (0..400).for_each(|key| _ = cache.insert(Spy(key), 1));
    // Keys are compared again between two attempts, when the first has evicted only a batch.
    let mut once = Some(cache.clone());
    let shrink = move |_| {
        once.take_if(|cache| cache.weight() < 400).inspect(|cache| cache.set_capacity(200));
    };
    assert!(!with_hook(shrink, || cache.insert(Spy(400), 300)));
    assert_eq!((cache.capacity(), cache.weight()), (200, 200));
}

#[test]
fn under_fifo_with_weights_an_overwritten_entry_keeps_its_turn_among_all_shards() {
    let builder = Cache::builder(8).policy(Policy::Fifo).shards(16);
    let mut cache = builder.weigher(|_, _| 1).build();
    cache.extend((0..8u64).map(|key| (key, 0)));
    for oldest in 0..20 {
        cache.extend([(oldest, 1), (oldest + 8, 0)]);
        assert!(!cache.contains_key(&oldest));
    }
}
