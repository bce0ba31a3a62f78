//! The cached functions return an argument that is no part of the key, so a hit shows as an older value.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use cached::macros::cached;
use farsight::{Cache, Policy};

use crate::support::{BRIEF, load_if_found, outlast_brief, random_calls};

#[test]
fn max_size() {
    #[cached(max_size = 8, key = "u32", convert = { _key })]
    fn theirs(_key: u32, loaded: u32) -> u32 {
        loaded
    }
    static OURS: LazyLock<Cache<u32, u32>> =
        LazyLock::new(|| Cache::builder(8).policy(Policy::Lru).build());

    for (_, key, value) in random_calls(1) {
        assert_eq!(theirs(key, value), OURS.get_or_load(&key, || value));
    }
}

#[test]
fn time_to_live() {
    #[cached(ttl_secs = 2, key = "()", convert = {})]
    fn theirs(loaded: u32) -> u32 {
        loaded
    }
    let ours = Cache::builder(8).time_to_live(Duration::from_secs(2)).build();

    for value in [1, 2] {
        assert_eq!((theirs(value), ours.get_or_load(&(), || value)), (1, 1));
    }
    thread::sleep(Duration::from_secs(2));
    assert_eq!((theirs(3), ours.get_or_load(&(), || 3)), (3, 3));
}

#[test]
fn refresh_is_a_time_to_idle() {
    #[cached(ttl_secs = 2, refresh = true, key = "()", convert = {})]
    fn theirs(loaded: u32) -> u32 {
        loaded
    }
    let ours = Cache::builder(8).time_to_idle(Duration::from_secs(2)).build();

    for value in 0..60 {
        assert_eq!((theirs(value), ours.get_or_load(&(), || value)), (0, 0));
        outlast_brief();
    }
    thread::sleep(Duration::from_millis(2_100));
    assert_eq!((theirs(60), ours.get_or_load(&(), || 60)), (60, 60));
}

#[test]
fn callers_share_one_load() {
    static LOADS: AtomicU32 = AtomicU32::new(0);
    fn load(key: u32) -> u32 {
        LOADS.fetch_add(1, SeqCst);
        outlast_brief();
        key
    }
    #[cached(sync_writes = "by_key")]
    fn theirs(key: u32) -> u32 {
        load(key)
    }
    let ours = Cache::new(8);

    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!((theirs(7), ours.get_or_load(&7, || load(7))), (7, 7)));
        }
    });
    assert_eq!(LOADS.load(SeqCst), 2);
}

#[test]
fn errors_and_nones_are_not_kept() {
    #[cached(key = "u32", convert = { _key })]
    fn fallible(_key: u32, loaded: Result<u32, ()>) -> Result<u32, ()> {
        loaded
    }
    #[cached(key = "u32", convert = { _key })]
    fn optional(_key: u32, loaded: Option<u32>) -> Option<u32> {
        loaded
    }
    let (results, options) = (Cache::new(100), Cache::new(100));

    for (luck, key, value) in random_calls(4) {
        let found = (luck == 0).then_some(value);
        let ours = results.try_get_or_load(&key, || found.ok_or(()));
        assert_eq!(fallible(key, found.ok_or(())).map_err(Arc::new), ours);
        assert_eq!(optional(key, found), load_if_found(&options, key, |_| true, || found));
    }
}

#[test]
fn a_failed_reload_falls_back_on_the_old_value() {
    #[cached(ttl_millis = 20, result_fallback = true, key = "()", convert = {})]
    fn theirs(loaded: Result<u32, ()>) -> Result<u32, ()> {
        loaded
    }
    let ours = Cache::builder(8).refresh_after(BRIEF).build();

    for (loaded, served) in
        [(Err(()), None), (Ok(1), Some(1)), (Err(()), Some(1)), (Ok(2), Some(2))]
    {
        assert_eq!(
            (theirs(loaded).ok(), ours.try_get_or_load(&(), || loaded).ok()),
            (served, served)
        );
        outlast_brief();
    }
}
