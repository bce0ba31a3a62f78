//! Promise 11: a panic in the user's code harms nothing.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use farsight::{Cache, ManualClock, Policy};

use crate::support::{
    Call, FewHashes, Removals, SECOND, Setup, Spy, Task, for_each_setup, gate, on_another_thread,
    panics_as_planned, planned_panic, watchdog, with_hook,
};

const CAPACITY: u64 = 4;

/// A cache whose keys, values and closures all report to the hook. One without options takes
/// other paths.
pub fn spied_cache(setup: Setup, has_options: bool) -> (Cache<Spy, Spy>, ManualClock) {
    let (builder, clock) = setup.timed(CAPACITY);
    if !has_options {
        return (builder.build(), clock);
    }
    let cache = builder
        .weigher(|_, _| closure(1))
        .expire_after(|_, _| closure(Some(10 * SECOND)))
        .on_removal(|_, _, _| closure(()))
        .build();
    (cache, clock)
}

fn closure<T>(result: T) -> T {
    Call::Closure.report();
    result
}

/// Goes through every path on which the cache runs the user's code, with keys below 8.
pub fn every_call(cache: &Cache<Spy, Spy>, clock: &ManualClock) {
    for key in [0, 1, 2, 3, 4, 4] {
        cache.insert(Spy(key), Spy(key));
    }
    cache.get(&Spy(4));
    cache.get_with(&Spy(4), |_| closure(()));
    cache.update(Spy(4), |_| closure(Some(Spy(4))));
    cache.update(Spy(4), |_| closure(None));
    cache.get_or_load(&Spy(5), || closure(Spy(5)));
    cache.remove(&Spy(5));
    cache.get_or_load_many([Spy(6), Spy(7)], |_| closure([(Spy(6), Spy(6))]));
    cache.iter().next();
    cache.set_capacity(3);
    let mut first = true;
    cache.retain(|_, _| closure(!std::mem::take(&mut first)));
    clock.advance(10 * SECOND);
    cache.purge_expired();
    cache.insert(Spy(0), Spy(0));
    cache.insert(Spy(1), Spy(1));
    cache.clear();
}

/// A hook that panics at its `nth` call, and whether it has.
fn panic_at(nth: u32) -> (impl FnMut(Call), Rc<Cell<bool>>) {
    let (fired, mut calls) = (Rc::new(Cell::new(false)), 0);
    let noted = Rc::clone(&fired);
    let hook = move |_| {
        calls += 1;
        if calls == nth {
            noted.set(true);
            planned_panic();
        }
    };
    (hook, fired)
}

/// On a thread of its own, which would wait for a load or update that the panic left running.
fn assert_usable(cache: &Cache<Spy, Spy>) {
    on_another_thread(|| {
        let entries = cache.iter().inspect(|(key, value)| assert_eq!(key, value)).count();
        assert_eq!((cache.len(), cache.weight()), (entries, entries as u64));
        assert!(entries as u64 <= CAPACITY);
        cache.set_capacity(CAPACITY);
        for key in 4..8 {
            assert_eq!(cache.get_or_load(&Spy(key), || Spy(key)), Spy(key));
        }
        assert_eq!(cache.len() as u64, CAPACITY);
    });
}

#[test]
fn p11_a_panic_at_any_point_of_any_call_reaches_the_caller_and_leaves_the_cache_usable() {
    watchdog(|| {
        let kinds = [(1, true), (3, true), (1, false), (3, false)].into_iter().cycle();
        for (&policy, (shards, has_options)) in Policy::ALL.iter().zip(kinds) {
            for nth in 1.. {
                let (cache, clock) = spied_cache(Setup { policy, shards }, has_options);
                let (hook, fired) = panic_at(nth);
                let panicked = panics_as_planned(|| with_hook(hook, || every_call(&cache, &clock)));
                assert_eq!(panicked, fired.get(), "{policy}, call {nth}");
                assert_usable(&cache);
                if !panicked {
                    assert!(nth > 50);
                    break;
                }
            }
        }
    });
}

/// A call that compares its key with that of a load in progress may be the last to hold that key.
#[test]
fn p11_a_panic_in_dropping_the_key_of_another_load_leaves_no_key_blocked() {
    watchdog(|| {
        for updates in [false, true] {
            let cache = Arc::new(Cache::builder(10).hasher(FewHashes(1)).build());
            let (other, (_open, loader)) = (Arc::clone(&cache), gate::<u64>());
            let mut stranger =
                Some(Task::pending(async move { other.get_or_load_async(&Spy(1), loader).await }));
            let mut armed = false;
            let hook = move |call| match call {
                Call::Eq => armed |= stranger.take().is_some(),
                Call::Drop if std::mem::take(&mut armed) => planned_panic(),
                _ => {}
            };
            let call = || match updates {
                true => cache.update(Spy(2), |_| Some(1)),
                false => Some(cache.get_or_load(&Spy(2), || 1)),
            };
            assert!(panics_as_planned(|| with_hook(hook, call)));
            let (open, loader) = gate();
            let key = Spy(2);
            cache.peek(&key).inspect(|_| _ = cache.remove(&key));
            let next = on_another_thread(|| Task::pending(cache.get_or_load_async(&key, loader)));
            open(2);
            assert_eq!(next.finish(), 2);
        }
    });
}

#[test]
fn p11_a_listener_that_always_panics_still_hears_of_every_value() {
    for_each_setup(|setup| {
        let removals = Removals::default();
        let hear = removals.listener();
        let mut cache = setup
            .builder(200)
            .on_removal(move |key, value, cause| {
                hear(key, value, cause);
                planned_panic()
            })
            .build();
        cache.extend((0..200).map(|key| (key, key)));
        assert!(panics_as_planned(|| cache.set_capacity(150)));
        assert_eq!((removals.take().len(), cache.len()), (50, 150));
        assert!(panics_as_planned(|| cache.clear()));
        assert_eq!((removals.take().len(), cache.len()), (150, 0));
    });
}

#[test]
fn p11_drops_that_all_panic_neither_abort_nor_leak_when_the_cache_ends() {
    for_each_setup(|setup| {
        let mut cache = setup.builder(10).build();
        cache.extend((0..10).map(|key| (Spy(key), Spy(key))));
        let drops = Rc::new(Cell::new(0));
        let counter = Rc::clone(&drops);
        let hook = move |_| {
            counter.set(counter.get() + 1);
            planned_panic()
        };
        assert!(panics_as_planned(|| with_hook(hook, || drop(cache))));
        assert_eq!(drops.get(), 20);
    });
}

#[test]
fn p11_a_listener_that_panics_in_a_removal_leaks_no_clone_of_the_value() {
    let cache = Cache::builder(10).on_removal(|_, _, _| planned_panic()).build();
    let value = Arc::new(());
    cache.insert(1, Arc::clone(&value));
    assert!(panics_as_planned(|| cache.remove(&1)));
    assert_eq!(Arc::strong_count(&value), 1);
}

/// Panics at the first drop of a [`Spy`].
fn panics_in_a_drop<T>(call: impl FnOnce() -> T) -> bool {
    let mut armed = true;
    let hook = move |call| {
        if call == Call::Drop && std::mem::take(&mut armed) {
            planned_panic();
        }
    };
    panics_as_planned(|| with_hook(hook, call))
}

#[test]
fn p11_a_panic_in_dropping_a_needless_key_keeps_no_value_from_being_dropped() {
    let (cache, key, value) = (Cache::new(10), Spy(1), Arc::new(()));
    cache.insert(Spy(1), Arc::clone(&value));
    // Unusable at first, so that the call has made a key to store when it takes the value after all.
    let mut verdicts = [false, true].into_iter();
    assert!(panics_in_a_drop(|| cache.get_or_claim(&key, |_| verdicts.next().unwrap())));
    cache.clear();
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn p11_a_panic_in_dropping_the_test_of_a_claim_leaves_no_key_blocked() {
    watchdog(|| {
        for is_task in [false, true] {
            let (cache, captured) = (Cache::new(10), Spy(1));
            let test = move |value: &u64| Spy(*value) == captured;
            assert!(panics_in_a_drop(|| match is_task {
                true => futures_executor::block_on(cache.get_or_claim_async(&1, test)),
                false => cache.get_or_claim(&1, test),
            }));
            assert_eq!(on_another_thread(|| cache.get_or_load(&1, || 2)), 2);
        }
    });
}

#[test]
fn p11_a_panic_in_dropping_the_old_value_of_a_refresh_leaves_no_key_blocked() {
    watchdog(|| {
        for is_task in [false, true] {
            let clock = ManualClock::new();
            let builder = Cache::builder(10).refresh_after(SECOND).time_to_live(2 * SECOND);
            let (cache, loaded) = (builder.clock(clock.clone()).build(), Arc::new(()));
            cache.insert(1, (Spy(1), Arc::new(())));
            clock.advance(SECOND);
            let load = || (Spy(2), Arc::clone(&loaded));
            assert!(panics_in_a_drop(|| match is_task {
                true => futures_executor::block_on(cache.get_or_load_async(&1, async { load() })),
                false => cache.get_or_load(&1, load),
            }));
            clock.advance(2 * SECOND);
            assert_eq!(on_another_thread(|| cache.get_or_load(&1, load)).0, Spy(2));
            cache.clear();
            assert_eq!(Arc::strong_count(&loaded), 1);
        }
    });
}
