//! The index splits at its fourth entry, and again at its seventh.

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
