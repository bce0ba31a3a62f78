//! Faults that the fuzzer found.

use std::hash::{Hash, Hasher};
use std::panic::{catch_unwind, resume_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use farsight::{Cache, ManualClock};

const LIFE: Duration = Duration::from_secs(1);

#[test]
fn a_hash_that_panics_while_an_expiry_is_recorded_does_not_skip_the_listener() {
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
