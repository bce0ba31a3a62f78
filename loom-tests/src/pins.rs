//! Pins against everything that evicts.

use crate::harness::*;

#[test]
fn an_entry_is_either_pinned_or_evicted() {
    for shards in [1, 2] {
        model(3, move || {
            let cache = filled(builder(1).shards(shards), &[0]);
            let (guard, stored) = race(&cache, |c| c.pin(&0), |c| c.insert(1, Value::new(10)));
            let expected = if guard.is_some() { (false, (0, 0)) } else { (true, (1, 10)) };
            assert_eq!((stored, contents(&cache)), (expected.0, vec![expected.1]));
        });
    }
}

#[test]
fn a_pin_follows_an_overwrite() {
    model(2, || {
        let cache = filled(builder(1), &[1]);
        let (guard, ()) = race(&cache, |c| c.pin(&1), |c| put(c, 1, 11));
        assert!(guard.is_some() && !cache.insert(2, Value::new(20)));
        assert_eq!(contents(&cache), [(1, 11)]);
    });
}

#[test]
fn a_pin_against_a_shrink() {
    model(3, || {
        let cache = filled(builder(1), &[1]);
        let (guard, ()) = race(&cache, |c| c.pin(&1), |c| c.set_capacity(0));
        assert_eq!(get(&cache, 1), guard.as_ref().map(|value| value.number()));
        drop(guard);
        assert_eq!((contents(&cache), cache.capacity()), (vec![], 0));
    });
}

/// Each might leave the entry to the other.
#[test]
fn the_end_of_a_pin_against_a_shrink() {
    model(2, || {
        let cache = filled(builder(1), &[1]);
        let guard = cache.pin(&1).unwrap();
        race(&cache, |_| drop(guard), |c| c.set_capacity(0));
        assert_eq!((contents(&cache), cache.capacity()), (vec![], 0));
    });
}

#[test]
fn the_end_of_a_pin_against_an_insert_that_passes_it_over() {
    model(3, || {
        let cache = filled(builder(2), &[1, 2]);
        let guard = cache.pin(&1).unwrap();
        race(&cache, |_| drop(guard), |c| put(c, 3, 30));
        // It must be back in the policy.
        (4..6).for_each(|key| put(&cache, key, 0));
        assert_eq!(contents(&cache), [(4, 0), (5, 0)]);
    });
}
