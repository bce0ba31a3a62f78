//! Two shards and one capacity.

use crate::harness::*;

fn put_and_weigh(cache: &Cache, key: u64, value: u64) -> u64 {
    put(cache, key, value);
    cache.weight()
}

#[test]
fn two_shards_contend_for_the_last_of_the_budget() {
    model(3, || {
        let cache = filled(builder(2).shards(2), &[2]);
        let weights = race(&cache, |c| put_and_weigh(c, 0, 0), |c| put_and_weigh(c, 1, 10));
        assert!(weights.0 <= 2 && weights.1 <= 2, "{weights:?}");
        assert_eq!((contents(&cache).len(), cache.stats().evictions()), (2, 1));
    });
}

#[test]
fn nothing_is_evicted_while_there_is_room() {
    model(3, || {
        let cache = filled(builder(3).shards(2), &[2]);
        race(&cache, |c| put(c, 0, 0), |c| put(c, 1, 10));
        assert_eq!(contents(&cache), [(0, 0), (1, 10), (2, 20)]);
    });
}

/// Each needs all of the capacity, and may come to hold a part of it.
#[test]
fn two_entries_as_heavy_as_the_cache_both_get_in() {
    model(2, || {
        let cache = builder(2).shards(2).weigher(|_, value| value.number()).build();
        put(&cache, 2, 1);
        race(&cache, |c| put(c, 0, 2), |c| put(c, 1, 2));
        assert!(matches!(contents(&cache)[..], [(0 | 1, 2)]));
        assert_eq!(cache.weight(), 2);
    });
}

#[test]
fn shrinking_against_an_insert() {
    model(3, || {
        let cache = filled(builder(2).shards(2), &[0]);
        race(&cache, |c| put(c, 1, 10), |c| c.set_capacity(1));
        assert_eq!((contents(&cache).len(), cache.capacity()), (1, 1));
    });
}

#[test]
fn switching_off_against_an_insert() {
    model(2, || {
        let cache = filled(builder(1).shards(2), &[0]);
        race(&cache, |c| c.insert(1, Value::new(10)), |c| c.set_capacity(0));
        assert_eq!((contents(&cache), cache.capacity()), (vec![], 0));
    });
}
