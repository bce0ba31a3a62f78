//! Runs a test on every kind of cache.

use std::hash::{BuildHasher, Hasher};

use farsight::{Cache, CacheBuilder, ManualClock, Policy};

use super::hang::watch;

/// One, a number that is no power of two, and more than some tests have entries.
const SHARDS: [usize; 3] = [1, 3, 16];

#[derive(Clone, Copy)]
pub struct Setup {
    pub policy: Policy,
    pub shards: usize,
}

impl Setup {
    pub fn builder<K, V>(self, capacity: u64) -> CacheBuilder<K, V> {
        Cache::builder(capacity).policy(self.policy).shards(self.shards)
    }

    pub fn cache(self, capacity: u64) -> Cache<u64, u64> {
        self.builder(capacity).build()
    }

    /// Each entry weighs its value.
    pub fn weighted(self, capacity: u64) -> CacheBuilder<u64, u64> {
        self.builder(capacity).weigher(|_, &value| value)
    }

    pub fn timed<K, V>(self, capacity: u64) -> (CacheBuilder<K, V>, ManualClock) {
        let clock = ManualClock::new();
        (self.builder(capacity).clock(clock.clone()), clock)
    }
}

/// A failure's message names the setup, as the name of its thread.
pub fn for_each_setup(test: fn(Setup)) {
    for &policy in Policy::ALL {
        for shards in SHARDS {
            watch(format!("{policy}, {shards} shards"), move || test(Setup { policy, shards }));
        }
    }
}

pub fn watchdog(test: fn()) {
    watch("test".to_owned(), test);
}

/// Hashes a `u64` to its remainder by this number.
pub struct FewHashes(pub u64);

pub struct Remainder {
    key: u64,
    divisor: u64,
}

impl BuildHasher for FewHashes {
    type Hasher = Remainder;

    fn build_hasher(&self) -> Remainder {
        Remainder { key: 0, divisor: self.0 }
    }
}

impl Hasher for Remainder {
    fn write(&mut self, bytes: &[u8]) {
        self.key = u64::from_ne_bytes(bytes.try_into().unwrap());
    }

    fn finish(&self) -> u64 {
        self.key % self.divisor
    }
}
