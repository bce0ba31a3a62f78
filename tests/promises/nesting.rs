//! The promises when calls nest in each other's closures, and in listeners.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, OnceLock, Weak};

use farsight::RemovalCause::{Evicted, Removed};
use farsight::{Cache, ManualClock};

use crate::reentry::self_aware;
use crate::support::{
    Removals, SECOND, Task, for_each_setup, gate, on_another_thread, on_threads, wait_until,
    watchdog,
};

fn increment(old: Option<&u64>) -> Option<u64> {
    Some(old.map_or(1, |count| count + 1))
}

/// Whether `call` has ended well. The only panic allowed names a deadlock.
fn succeeds<T>(call: impl FnOnce() -> T) -> bool {
    let panic = catch_unwind(AssertUnwindSafe(call)).err();
    panic.inspect(|it| assert!(it.downcast_ref::<&str>().unwrap().contains("deadlock"))).is_none()
}

#[test]
fn p01_a_circle_of_updates_ends_in_a_panic_and_loses_no_write_also_across_caches() {
    for_each_setup(|setup| {
        let first = setup.cache(10);
        for caches in [[first.clone(), first], [setup.cache(10), setup.cache(10)]] {
            let (cache, both_running) = (|key| &caches[key as usize], Barrier::new(2));
            let inner_succeeded = on_threads(2, |key| {
                let mut succeeded = false;
                cache(key).update(key, |old| {
                    both_running.wait();
                    succeeded = succeeds(|| cache(1 - key).update(1 - key, increment));
                    increment(old)
                });
                succeeded
            });
            assert_ne!(inner_succeeded[0], inner_succeeded[1]);
            for key in 0..2 {
                let expected = 1 + u64::from(inner_succeeded[1 - key as usize]);
                assert_eq!(cache(key).get(&key), Some(expected));
            }
        }
    });
}

#[test]
fn p01_an_update_within_an_update_of_its_key_panics_and_changes_nothing() {
    let cache = Cache::new(10);
    cache.insert(1, 1);
    assert!(!succeeds(|| cache.update(1, |_| cache.update(1, increment))));
    assert_eq!(cache.update(1, increment), Some(2));
}

#[test]
fn p01_an_update_that_waits_for_a_suspended_load_is_not_dropped_on_a_guess() {
    for_each_setup(|setup| {
        for waits_first in [true, false] {
            let (cache, (_open, loader)) = (setup.cache(10), gate());
            let _suspended_here = Task::pending(cache.get_or_load_async(&9, loader));
            let running = Barrier::new(2);
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    cache.update(1, |old| {
                        running.wait();
                        (0..if waits_first { 0 } else { 100 })
                            .for_each(|_| std::thread::yield_now());
                        assert_eq!(cache.get_or_load(&9, || 90), 90);
                        increment(old)
                    })
                });
                running.wait();
                wait_until(|| !waits_first || cache.stats().misses() == 2);
                cache.update(1, increment);
            });
            assert_eq!(cache.get(&1), Some(2));
        }
    });
}

#[test]
fn p18_an_update_keeps_the_deadline_where_the_cache_gives_it_no_time() {
    for_each_setup(|setup| {
        for idles in [false, true] {
            let (builder, clock) = setup.timed(10);
            let cache = if idles { builder.time_to_idle(50 * SECOND) } else { builder }.build();
            cache.insert_with_ttl(1u64, 1, 60 * SECOND);
            clock.advance(40 * SECOND);
            cache.update(1, increment);
            clock.advance(19 * SECOND);
            assert_eq!(cache.get(&1), Some(2));
            clock.advance(SECOND);
            assert_eq!(cache.update(1, increment), Some(1));
        }
    });
}

#[test]
fn p20_a_cache_that_only_other_caches_listeners_write_reclaims_its_expired_entries() {
    let clock = ManualClock::new();
    let third = Cache::builder(u64::MAX).time_to_live(SECOND).clock(clock.clone()).build();
    let spilling_into = |next: Cache<u64, u64>| {
        Cache::builder(1).on_removal(move |&key, &value, _| _ = next.insert(key, value)).build()
    };
    let first = spilling_into(spilling_into(third.clone()));
    for key in 0..5_000 {
        first.insert(key, key);
        clock.advance(SECOND / 10);
    }
    assert!(third.stats().expirations() > 4_900);
}

#[test]
fn p20_what_a_listener_writes_to_its_own_cache_is_reclaimed_too() {
    watchdog(|| {
        let (clock, issued) = (ManualClock::new(), Arc::new(AtomicU64::new(1)));
        let builder = Cache::builder(u64::MAX).shards(4).time_to_live(SECOND).clock(clock.clone());
        let counter = Arc::clone(&issued);
        let cache = self_aware(builder, move |cache, key, _| {
            (0..20)
                .filter(|_| key == 0)
                .for_each(|_| _ = cache.insert(counter.fetch_add(1, SeqCst), 0));
        });
        for _ in 0..2_000 {
            cache.insert(0, 0);
            clock.advance(SECOND / 2);
        }
        assert!(issued.load(SeqCst) - cache.stats().expirations() < 2_000);
    });
}

#[test]
fn p10_a_listener_that_puts_evicted_entries_back_uses_no_stack() {
    let run = || {
        let left = Arc::new(AtomicU64::new(20_000));
        let counter = Arc::clone(&left);
        let cache = self_aware(Cache::builder(10), move |cache, key, _| {
            if counter.fetch_sub(1, SeqCst) > 1 {
                cache.insert(key, key);
            }
        });
        (&*cache).extend((0..=10).map(|key| (key, key)));
        assert_eq!((left.load(SeqCst), cache.stats().evictions()), (0, 20_000));
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(run).unwrap().join().unwrap();
}

#[test]
fn p10_a_chain_of_destructors_that_remove_each_other_uses_no_stack() {
    struct Link(Weak<Cache<u64, Link>>, u64);
    impl Drop for Link {
        fn drop(&mut self) {
            self.0.upgrade().inspect(|cache| _ = cache.invalidate(&self.1));
        }
    }
    let run = || {
        let cache = Arc::new(Cache::new(u64::MAX));
        (&*cache).extend((0..10_000).map(|key| (key, Link(Arc::downgrade(&cache), key + 1))));
        assert!(cache.invalidate(&0) && cache.is_empty());
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(run).unwrap().join().unwrap();
}

#[test]
fn p18_a_heavy_newcomer_takes_any_number_of_expired_entries_before_a_live_one() {
    let clock = ManualClock::new();
    let cache = Cache::builder(6_400_000).weigher(|_, &weight| weight).clock(clock.clone()).build();
    for key in 0..50_000u64 {
        assert!(cache.insert(key, 64) && cache.insert_with_ttl(key + 50_000, 64, SECOND));
    }
    clock.advance(SECOND);
    assert!(cache.insert(u64::MAX, 2_560_000));
    assert_eq!(cache.stats().evictions(), 0);
}

#[test]
fn p14_a_retain_judges_an_entry_that_has_expired_during_its_update() {
    type Retain = fn(&Cache<u64, u64>, bool);
    const RETAINS: [Retain; 2] =
        [|cache, keeps| cache.retain(|_, _| keeps), |cache, keeps| cache.retain_keys(|_| keeps)];
    for_each_setup(|setup| {
        for (retain, keeps) in [(0, false), (0, true), (1, false), (1, true)] {
            let (builder, clock) = setup.timed(10);
            let cache = builder.time_to_live(SECOND).build();
            cache.insert(1, 1);
            cache.update(1, |old| {
                clock.advance(SECOND);
                cache.purge_expired();
                on_another_thread(|| RETAINS[retain](&cache, keeps));
                increment(old)
            });
            assert_eq!(cache.get(&1), keeps.then_some(2));
        }
    });
}

#[test]
fn p12_an_overtaken_update_is_reported_with_the_cause_that_overtook_it() {
    type Overtake = fn(&Cache<u64, u64>);
    const WAYS: [(Overtake, farsight::RemovalCause); 4] = [
        (Cache::clear, Removed),
        (|cache| _ = cache.remove(&1), Removed),
        (|cache| cache.retain(|_, _| false), Removed),
        (|cache| cache.set_capacity(0), Evicted),
    ];
    for_each_setup(|setup| {
        for (overtake, cause) in WAYS {
            let removals = Removals::default();
            let cache = setup.builder(10).on_removal(removals.listener()).build();
            cache.insert(1, 1);
            cache.update(1, |old| {
                overtake(&cache);
                increment(old)
            });
            assert_eq!(removals.take(), [(1, 1, cause), (1, 2, cause)]);
        }
    });
}

#[test]
fn p08_a_purge_within_an_evictions_listener_leaves_no_heavy_value_undropped() {
    for_each_setup(|setup| {
        let (this, token) = (Arc::new(OnceLock::<Weak<Cache<_, _>>>::new()), Arc::new(()));
        let known = Arc::clone(&this);
        let purge = move |_: &u64, _: &Arc<()>, _| {
            known.get().and_then(Weak::upgrade).unwrap().purge_expired();
        };
        let builder = setup.builder(1_000_000).weigher(|_, _| 1_000_000).on_removal(purge);
        let cache = Arc::new(builder.build());
        this.set(Arc::downgrade(&cache)).unwrap();
        for key in 0..40 {
            cache.insert(key, Arc::clone(&token));
            assert_eq!(Arc::strong_count(&token), 2);
        }
    });
}
