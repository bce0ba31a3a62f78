use std::hash::RandomState;
use std::sync::Arc;

use farsight::{Cache, Change, Lookup, RemovalCause};
use pollster::block_on;
use quick_cache::sync::{Cache as Quick, DefaultLifecycle, EntryAction, GuardResult};
use quick_cache::{Lifecycle, OptionsBuilder, UnitWeighter, Weighter};

use crate::support::{Log, Row, random_calls, sorted};

#[derive(Clone)]
struct OwnWeight;

impl Weighter<u32, u64> for OwnWeight {
    fn weight(&self, _: &u32, weight: &u64) -> u64 {
        *weight
    }
}

/// Logs evictions, and pins the keys below a bound.
#[derive(Clone)]
struct Hooks {
    evicted: Log<u32>,
    pinned_below: u32,
}

impl Lifecycle<u32, u32> for Hooks {
    type RequestState = ();

    fn is_pinned(&self, key: &u32, _: &u32) -> bool {
        *key < self.pinned_below
    }

    fn on_evict(&self, (): &mut (), key: u32, _: u32) {
        self.evicted.push(key);
    }
}

fn hooked(capacity: u64, hooks: Hooks) -> Quick<u32, u32, UnitWeighter, RandomState, Hooks> {
    Quick::with(capacity as usize, capacity, UnitWeighter, RandomState::new(), hooks)
}

#[test]
fn capacities() {
    let (quick, ours) = (Quick::new(20), Cache::new(20));
    for key in 0..50 {
        quick.insert(key, key);
        ours.insert(key, key);
    }
    for capacity in [20, 5] {
        let theirs = [quick.len() as u64, quick.weight(), quick.capacity()];
        assert_eq!(
            [theirs, [ours.len() as u64, ours.weight(), ours.capacity()]],
            [[capacity; 3]; 2]
        );
        quick.set_capacity(5);
        ours.set_capacity(5);
    }
}

#[test]
fn an_entry_too_heavy_for_one_shard_fits_only_ours() {
    let mut options = OptionsBuilder::new();
    let options = options.shards(4).estimated_items_capacity(1_000).weight_capacity(1_000).build();
    let lifecycle = DefaultLifecycle::default();
    let quick = Quick::with_options(options.unwrap(), OwnWeight, RandomState::new(), lifecycle);
    let builder = || Cache::builder(1_000).shards(4).weigher(|_, &weight: &u64| weight);
    let (ours, limited) = (builder().build(), builder().max_entry_weight(250).build());
    for (key, weight) in [(1, 100), (2, 600)] {
        quick.insert(key, weight);
        ours.insert(key, weight);
        limited.insert(key, weight);
    }
    assert_eq!([quick.weight(), ours.weight(), limited.weight()], [100, 700, 100]);
}

#[test]
fn weights_agree_except_for_zero() {
    let quick = Quick::with_weighter(10, 100, OwnWeight);
    let ours = Cache::builder(100).expected_entries(10).weigher(|_, &weight: &u64| weight).build();
    for (key, weight, totals) in [(1, 30, (30, 30)), (2, 40, (70, 70)), (3, 0, (70, 71))] {
        quick.insert(key, weight);
        ours.insert(key, weight);
        assert_eq!((quick.weight(), ours.weight()), totals);
    }
    quick.set_capacity(0);
    ours.set_capacity(0);
    assert_eq!((quick.get(&3), ours.get(&3)), (Some(0), None));
}

#[test]
fn both_report_evictions_and_only_we_report_removals() {
    let (evicted, heard) = (Log::new(), Log::new());
    let quick = hooked(1, Hooks { evicted: evicted.clone(), pinned_below: 0 });
    let log = heard.clone();
    let ours = Cache::builder(1).on_removal(move |&key, _, cause| log.push((key, cause))).build();
    for key in [1, 2] {
        quick.insert(key, key);
        ours.insert(key, key);
    }
    assert_eq!((quick.remove(&2), ours.remove(&2)), (Some((2, 2)), Some(2)));
    assert_eq!(evicted.take(), [1]);
    assert_eq!(heard.take(), [(1, RemovalCause::Evicted), (2, RemovalCause::Removed)]);
}

#[test]
fn pinned_entries_stay_and_only_quick_cache_overflows() {
    for (pinned_below, lengths) in [(2, (4, 4)), (6, (7, 4))] {
        let (quick, ours) = (hooked(4, Hooks { evicted: Log::new(), pinned_below }), Cache::new(4));
        let mut guards = Vec::new();
        for key in 0..50 {
            quick.insert(key, key);
            assert_eq!(ours.insert(key, key), guards.len() < 4);
            guards.extend(ours.pin(&key).filter(|_| key < pinned_below));
        }
        assert!([0, 1].iter().all(|key| quick.contains_key(key) && ours.contains_key(key)));
        assert_eq!((quick.len(), ours.len()), lengths);
    }
}

#[test]
fn equivalent_keys() {
    let (quick, ours) = (Quick::new(10), Cache::new(10));
    quick.insert(("users".to_owned(), 7), "Ada");
    ours.insert(("users".to_owned(), 7), "Ada");
    for (row, name) in [(Row("users", 7), Some("Ada")), (Row("users", 8), None)] {
        assert_eq!((quick.get(&row), ours.get_equivalent(&row)), (name, name));
    }
    assert_eq!((ours.stats().hits(), ours.stats().misses()), (1, 1));
}

#[test]
fn calls_on_contents() {
    let (quick, ours) = (Quick::new(1_000), Cache::new(1_000));
    for (call, key, value) in random_calls(13) {
        let load = || (value % 3 == 0).then_some(value).ok_or("down");
        let is_odd = |value: &u32| value % 2 == 1;
        match call {
            0 => assert_eq!(quick.get(&key), ours.get(&key)),
            1 => assert_eq!(quick.peek(&key), ours.peek(&key)),
            2 => assert_eq!(quick.contains_key(&key), ours.contains_key(&key)),
            3 => _ = (quick.insert(key, value), ours.insert(key, value)),
            4 if key == 0 => _ = (quick.clear(), ours.clear()),
            4 => {
                _ = (quick.retain(|_, old| old % 16 != key), ours.retain(|_, old| old % 16 != key))
            }
            5 => assert_eq!(quick.remove(&key).map(|(_, value)| value), ours.remove(&key)),
            6 => assert_eq!(quick.remove_if(&key, is_odd).is_some(), ours.remove_if(&key, is_odd)),
            7 => assert_eq!(
                quick.get_or_insert_with(&key, load).map_err(Arc::new),
                ours.try_get_or_load(&key, load)
            ),
            8 => assert_eq!(
                block_on(quick.get_or_insert_async(&key, async { load() })).map_err(Arc::new),
                block_on(ours.try_get_or_load_async(&key, async { load() }))
            ),
            9 | 10 => {
                let (theirs, lookup) = match call {
                    9 => (quick.get_value_or_guard(&key, None), ours.get_or_claim(&key, |_| true)),
                    _ => (
                        block_on(quick.get_value_or_guard_async(&key))
                            .map_or_else(GuardResult::Guard, GuardResult::Value),
                        block_on(ours.get_or_claim_async(&key, |_| true)),
                    ),
                };
                match (theirs, lookup, load()) {
                    (GuardResult::Value(theirs), Lookup::Hit(hit), _) => assert_eq!(theirs, hit),
                    (GuardResult::Guard(guard), Lookup::Miss(claim), Ok(value)) => {
                        guard.insert(claim.insert(value)).unwrap();
                    }
                    (GuardResult::Guard(_), Lookup::Miss(_), Err(_)) => {}
                    _ => panic!("only one of them has {key}"),
                }
            }
            11 => {
                _ = quick.entry(&key, None, |_, old| {
                    *old += 1;
                    if is_odd(old) { EntryAction::Retain(()) } else { EntryAction::Remove }
                });
                ours.compute(key, |old| match old.map(|old| old + 1) {
                    Some(new) if is_odd(&new) => Change::Insert(new),
                    _ => Change::Remove,
                });
            }
            _ => assert_eq!(
                quick.replace(key, value, false).is_ok(),
                ours.compute(key, |old| old.map_or(Change::Keep, |_| Change::Insert(value)))
            ),
        }
        assert_eq!(sorted(quick.iter()), sorted(&ours), "after call {call}");
    }
}
