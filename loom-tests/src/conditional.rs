//! Writes that depend on the key's value, and updates that wait for each other.

use std::panic::{AssertUnwindSafe, catch_unwind};

use farsight::Change;

use crate::harness::*;

#[test]
fn one_of_two_inserts_if_absent_wins() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        let offer = |value| move |c: &Cache| c.insert_if_absent(1, Value::new(value));
        let outcome = (race(&cache, offer(11), offer(12)), get(&cache, 1));
        assert!(matches!(outcome, ((true, false), Some(11)) | ((false, true), Some(12))));
    });
}

#[test]
fn insert_if_absent_never_replaces_an_insert() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        race(&cache, |c| c.insert_if_absent(1, Value::new(11)), |c| put(c, 1, 12));
        assert_eq!(contents(&cache), [(1, 12)]);
    });
}

#[test]
fn one_of_two_conditional_removals_wins() {
    model(2, || {
        let cache = filled(builder(4), &[1]);
        let remove = |cache: &Cache| cache.remove_if(&1, |_| true);
        let (first, second) = race(&cache, remove, remove);
        assert_eq!((first != second, contents(&cache)), (true, vec![]));
    });
}

#[test]
fn remove_if_spares_a_value_that_replaced_the_one_it_picked() {
    model(2, || {
        let cache = filled(builder(4), &[1]);
        race(&cache, |c| c.remove_if(&1, |value| value.number() == 10), |c| put(c, 1, 11));
        assert_eq!(contents(&cache), [(1, 11)]);
    });
}

#[test]
fn a_paused_load_is_stored_only_if_the_compute_keeps() {
    type Decide = fn() -> Change<Value>;
    let decisions: [(Decide, _); 3] = [
        (|| Change::Keep, Some(11)),
        (|| Change::Insert(Value::new(12)), Some(12)),
        (|| Change::Remove, None),
    ];
    for (decide, expected) in decisions {
        model(3, move || {
            let cache = filled(builder(4), &[]);
            let claim = claim(&cache, 1);
            let end = |_: &Cache| drop(claim.insert(Value::new(11)));
            race(&cache, end, move |c| c.compute(1, |_| decide()));
            assert_eq!(get(&cache, 1), expected);
        });
    }
}

/// Adds one to a key, and does something else meanwhile.
fn increment_around<T>(cache: &Cache, key: u64, nested: impl FnOnce() -> T) -> T {
    let mut result = None;
    cache.update(key, |old| {
        result = Some(nested());
        Some(Value::new(old.map_or(0, Value::number) + 1))
    });
    result.unwrap()
}

#[test]
fn a_circle_of_updates_panics_once_and_loses_no_other_write() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        let both = |own, other| {
            move |cache: &Cache| {
                let inner = AssertUnwindSafe(|| increment_around(cache, other, || ()));
                u64::from(increment_around(cache, own, || catch_unwind(inner).is_ok()))
            }
        };
        let (to_two, to_one) = race(&cache, both(1, 2), both(2, 1));
        assert!(to_one + to_two > 0, "both gave up");
        assert_eq!(contents(&cache), [(1, 1 + to_one), (2, 1 + to_two)]);
    });
}

/// Whichever of them closes the circle.
#[test]
fn a_removal_gives_way_to_an_update_in_a_circle() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        let updating = |c: &Cache| increment_around(c, 1, || increment_around(c, 2, || ()));
        race(&cache, updating, |c| increment_around(c, 2, || remove(c, 1)));
        assert_eq!(get(&cache, 2), Some(2));
    });
}

#[test]
fn updates_that_remove_each_others_keys_do_not_hang() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        let both = |own, other| move |c: &Cache| increment_around(c, own, || remove(c, other));
        race(&cache, both(1, 2), both(2, 1));
        assert!(contents(&cache).len() < 2, "one removal comes after the other's update");
    });
}
