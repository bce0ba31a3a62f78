//! Shared loads. A lost wake-up shows as a deadlock.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use loom::future::block_on;
use loom::sync::atomic::AtomicU64;
use loom::sync::atomic::Ordering::Relaxed;

use crate::harness::*;

fn load_as_task(cache: &Cache, key: u64, value: u64) -> u64 {
    block_on(cache.get_or_load_async(&key, async { Value::new(value) })).number()
}

#[test]
fn two_loaders_share_one_load() {
    model(2, || {
        let cache = filled(builder(4), &[]);
        let (first, second) = race(&cache, |c| load(c, 1, || 11), |c| load(c, 1, || 12));
        assert_eq!((first, get(&cache, 1), cache.stats().loads()), (second, Some(second), 1));
    });
}

#[test]
fn a_task_and_a_thread_share_one_load() {
    model(2, || {
        let cache = filled(builder(4), &[]);
        let (thread, task) = race(&cache, |c| load(c, 1, || 11), |c| load_as_task(c, 1, 12));
        assert_eq!((thread, get(&cache, 1), cache.stats().loads()), (task, Some(task), 1));
    });
}

#[test]
fn loads_of_colliding_keys_stay_apart() {
    model(2, || {
        let cache = filled(builder(4).hasher(Fixed::Colliding), &[]);
        assert_eq!(race(&cache, |c| load(c, 1, || 10), |c| load(c, 2, || 20)), (10, 20));
        assert_eq!(contents(&cache), [(1, 10), (2, 20)]);
    });
}

/// The source changes and the key is invalidated: nothing read before that may be served after.
#[test]
fn a_load_against_an_invalidation() {
    let invalidations: [fn(&Cache); 3] =
        [|c| _ = remove(c, 1), Cache::clear, |c| c.retain(|_, _| false)];
    for invalidate in invalidations {
        model(2, move || {
            let cache = filled(builder(4), &[]);
            let source = Arc::new(AtomicU64::new(1));
            let fetch =
                |source: Arc<AtomicU64>| move |c: &Cache| load(c, 1, || source.load(Relaxed));
            let (_, after) = race(&cache, fetch(source.clone()), move |cache| {
                source.store(2, Relaxed);
                invalidate(cache);
                fetch(source.clone())(cache)
            });
            assert_eq!((after, get(&cache, 1)), (2, Some(2)));
        });
    }
}

#[test]
fn a_load_never_overwrites_an_insert() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        race(&cache, |c| load(c, 1, || 11), |c| put(c, 1, 12));
        assert_eq!(contents(&cache), [(1, 12)]);
    });
}

#[test]
fn a_waiter_takes_over_a_cancelled_load() {
    let waiters: [fn(&Cache) -> u64; 2] = [|c| load(c, 1, || 12), |c| load_as_task(c, 1, 12)];
    for waiter in waiters {
        model(2, move || {
            let cache = filled(builder(4), &[]);
            let poll_once = |cache: &Cache| {
                let load = pin!(cache.get_or_load_async(&1, pending()));
                _ = load.poll(&mut Context::from_waker(Waker::noop()));
            };
            assert_eq!(race(&cache, poll_once, waiter).1, 12);
            assert_eq!(contents(&cache), [(1, 12)]);
        });
    }
}

#[test]
fn an_error_reaches_its_waiter_and_is_not_stored() {
    model(3, || {
        let cache = filled(builder(4), &[]);
        let fail = |error: u8| move |c: &Cache| c.try_get_or_load(&1, || Err(error)).err().unwrap();
        let (first, second) = race(&cache, fail(1), fail(2));
        assert_eq!(cache.stats().loads(), if first == second { 1 } else { 2 });
        assert_eq!(contents(&cache), []);
    });
}

#[test]
fn loaders_that_ask_for_each_others_keys_do_not_hang() {
    model(2, || {
        let cache = filled(builder(4), &[]);
        let nested = |key, other| move |c: &Cache| load(c, key, || load(c, other, || 7));
        assert_eq!(race(&cache, nested(1, 2), nested(2, 1)), (7, 7));
    });
}

#[test]
fn overlapping_batches_do_not_hang() {
    model(2, || {
        let cache = filled(builder(4), &[]);
        let batch = |keys: [u64; 2], value| {
            move |cache: &Cache| {
                let loader = |keys: Vec<u64>| keys.into_iter().map(move |k| (k, Value::new(value)));
                let found = cache.get_or_load_many(keys, loader);
                [found[&1].number(), found[&2].number()]
            }
        };
        let (first, second) = race(&cache, batch([1, 2], 7), batch([2, 1], 8));
        assert_eq!(first, second);
    });
}
