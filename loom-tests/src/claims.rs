//! Claims, which end on any thread and at any time.

use std::sync::Arc;

use farsight::Lookup;
use loom::sync::atomic::AtomicU64;
use loom::sync::atomic::Ordering::Relaxed;

use crate::harness::*;

#[test]
fn two_callers_get_one_claim() {
    model(2, || {
        let cache = filled(builder(4), &[1]);
        let newer = |value| {
            move |cache: &Cache| match cache.get_or_claim(&1, |old| old.number() > 10) {
                Lookup::Hit(value) => value.number(),
                Lookup::Miss(claim) => claim.insert(Value::new(value)).number(),
                Lookup::Stale(..) => unreachable!(),
            }
        };
        let (first, second) = race(&cache, newer(11), newer(12));
        assert_eq!((first, get(&cache, 1), cache.stats().loads()), (second, Some(second), 1));
    });
}

#[test]
fn a_waiter_gets_the_value_of_a_detached_claim_or_takes_over() {
    type Ending = fn(Claim);
    let endings: [(Ending, u64); 3] =
        [(|claim| drop(claim.insert(Value::new(11))), 11), (drop, 12), (Claim::remove, 12)];
    for (end, expected) in endings {
        model(3, move || {
            let cache = filled(builder(4), &[]);
            let claim = claim(&cache, 1);
            assert_eq!(race(&cache, move |_| end(claim), |c| load(c, 1, || 12)).1, expected);
            assert_eq!(contents(&cache), [(1, expected)]);
        });
    }
}

/// The claim ends before, between or after the two passes, over loads and over entries.
#[test]
fn retain_keys_stops_the_claims_of_its_keys_and_no_other() {
    for (rejected, expected) in [(1, &[][..]), (2, &[(1, 11)])] {
        model(3, move || {
            let cache = filled(builder(4), &[]);
            let claim = claim(&cache, 1);
            let end = |_: &Cache| drop(claim.insert(Value::new(11)));
            race(&cache, end, move |c| c.retain_keys(|&key| key != rejected));
            assert_eq!(contents(&cache), expected);
        });
    }
}

#[test]
fn a_load_that_starts_during_retain_keys_reads_the_new_source() {
    model(3, || {
        let (cache, source) = (filled(builder(4), &[]), Arc::new(AtomicU64::new(1)));
        let reader = Arc::clone(&source);
        let invalidate = move |cache: &Cache| {
            source.store(2, Relaxed);
            cache.retain_keys(|_| false);
        };
        race(&cache, move |c| load(c, 1, || reader.load(Relaxed)), invalidate);
        assert!(matches!(get(&cache, 1), None | Some(2)));
    });
}

/// The insert borrows the claim's key to compare it, while its slot is filled or given up.
#[test]
fn a_pending_key_outlasts_its_comparison() {
    let endings: [fn(Claim); 2] = [|claim| drop(claim.insert(Value::new(11))), drop];
    for end in endings {
        model(2, move || {
            let cache = filled(builder(4).hasher(Fixed::Colliding), &[]);
            let claim = claim(&cache, 1);
            let end_and_remove = move |cache: &Cache| {
                end(claim);
                remove(cache, 1);
            };
            race(&cache, end_and_remove, |c| put(c, 2, 20));
            assert_eq!(contents(&cache), [(2, 20)]);
        });
    }
}
