//! The index leaves its starter bucket at its third entry, and splits at its fourth.

use crate::harness::*;

/// Consecutive keys, so that the split moves some and leaves others.
const KEYS: [u64; 3] = [1, 2, 3];

#[test]
fn a_key_is_never_missed_while_the_index_splits() {
    for key in KEYS {
        model(3, move || {
            let cache = filled(builder(8), &KEYS);
            let (seen, ()) = race(&cache, move |c| get(c, key), |c| put(c, 4, 40));
            assert_eq!(seen, Some(key * 10));
        });
    }
}

#[test]
fn a_read_of_a_moved_entry_outlasts_its_overwrite() {
    for key in KEYS {
        model(2, move || {
            let cache = filled(builder(8), &KEYS);
            let split_then_overwrite = move |cache: &Cache| {
                put(cache, 4, 40);
                put(cache, key, 99);
            };
            let (seen, ()) = race(&cache, move |c| get(c, key), split_then_overwrite);
            assert!(seen == Some(key * 10) || seen == Some(99), "{seen:?}");
        });
    }
}

/// The third key lies past a full bucket, whose overflow count alone leads to it.
#[test]
fn an_overflowed_key_is_never_missed_while_its_neighbours_change() {
    model(2, || {
        let cache = filled(builder(8).hasher(Fixed::Colliding), &KEYS);
        let churn = |cache: &Cache| {
            remove(cache, 1);
            put(cache, 4, 40);
        };
        assert_eq!(race(&cache, |c| get(c, 3), churn).0, Some(30));
    });
}

#[test]
fn iteration_sees_each_key_once_while_the_index_splits() {
    model(3, || {
        let cache = filled(builder(8), &KEYS);
        let old_keys = |c: &Cache| c.iter().map(|(key, _)| key).filter(|&key| key != 4).collect();
        let (mut seen, ()): (Vec<_>, _) = race(&cache, old_keys, |c| put(c, 4, 40));
        seen.sort_unstable();
        assert_eq!(seen, KEYS);
    });
}

#[test]
fn a_key_is_never_missed_while_the_index_leaves_its_starter() {
    for key in [1, 2] {
        model(3, move || {
            let cache = filled(builder(8), &[1, 2]);
            assert_eq!(race(&cache, move |c| get(c, key), |c| put(c, 3, 30)).0, Some(key * 10));
        });
    }
}

#[test]
fn an_overwrite_finds_its_key_while_the_index_leaves_its_starter() {
    model(3, || {
        let cache = filled(builder(8), &[1, 2]);
        race(&cache, |c| put(c, 1, 11), |c| put(c, 3, 30));
        assert_eq!(contents(&cache), [(1, 11), (2, 20), (3, 30)]);
    });
}
