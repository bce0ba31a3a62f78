//! Faults that the fuzzer and its model found.

use std::time::Duration;

use farsight::{Cache, ManualClock};

const LIFE: Duration = Duration::from_secs(1);

#[test]
#[cfg(feature = "oracle")]
fn a_hash_that_panics_while_an_expiry_is_recorded_does_not_skip_the_listener() {
    use std::hash::{Hash, Hasher};
    use std::panic::{catch_unwind, resume_unwind};
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    static PANICS: AtomicBool = AtomicBool::new(false);
    static REPORTED: AtomicBool = AtomicBool::new(false);

    #[derive(PartialEq, Eq)]
    struct Key;

    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {
            if PANICS.load(Relaxed) {
                resume_unwind(Box::new(()));
            }
        }
    }

    let _heap = crate::share_heap();
    let clock = ManualClock::new();
    let cache = Cache::builder(10)
        .time_to_live(LIFE)
        .clock(clock.clone())
        .record(farsight::trace::Recorder::to_memory(10))
        .on_removal(|_, _, _| REPORTED.store(true, Relaxed))
        .build();
    cache.insert(Key, ());
    clock.advance(LIFE);
    PANICS.store(true, Relaxed);
    assert!(catch_unwind(|| cache.purge_expired()).is_err());
    assert!(REPORTED.load(Relaxed));
}

#[test]
fn the_room_of_an_expired_pin_goes_to_the_shrink_that_it_held_up() {
    let _heap = crate::share_heap();
    for newcomer in ["expiring", "another"] {
        let clock = ManualClock::new();
        let cache = Cache::builder(2).clock(clock.clone()).build();
        cache.insert("lasting", ());
        cache.insert_with_ttl("expiring", (), LIFE);
        let _guards = ["lasting", "expiring"].map(|key| cache.pin(&key).unwrap());
        cache.set_capacity(1);
        clock.advance(LIFE);
        assert_eq!((cache.insert(newcomer, ()), cache.weight(), cache.capacity()), (false, 1, 1));
    }
}

#[test]
fn a_failed_refresh_starts_the_pause_even_if_its_caller_refused_the_old_value() {
    let _heap = crate::share_heap();
    let cache = Cache::builder(1).refresh_after(Duration::ZERO).refresh_retry_after(LIFE);
    let cache = cache.clock(ManualClock::new()).build();
    cache.insert(1, "old");
    drop(cache.get_or_claim(&1, |_| false));
    assert_eq!(cache.get_or_load(&1, || "too soon"), "old");
}
