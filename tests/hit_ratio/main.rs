//! Hit ratios of the live cache, on generated workloads and on public traces.
#![cfg(feature = "oracle")]

mod costs;
#[cfg(feature = "formats")]
mod reference;
mod sizes;
mod workloads;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use farsight::{Cache, CacheBuilder, Policy};

/// Has no random seed, so that a test gives the same result on every run.
type FixedHasher = BuildHasherDefault<DefaultHasher>;

fn builder(policy: Policy, capacity: u64) -> CacheBuilder<u64, (), FixedHasher> {
    Cache::builder(capacity).policy(policy).shards(1).hasher(FixedHasher::default())
}

/// Gets each key and inserts it on a miss. Gives the requests and the misses.
fn play(cache: &Cache<u64, (), impl BuildHasher>, keys: impl Iterator<Item = u64>) -> (u64, u64) {
    keys.fold((0, 0), |(requests, misses), key| {
        let missed = cache.get(&key).is_none();
        if missed {
            cache.insert(key, ());
        }
        (requests + 1, misses + u64::from(missed))
    })
}

/// The percentage of `keys` that hit.
fn hit_ratio(cache: &Cache<u64, (), impl BuildHasher>, keys: impl Iterator<Item = u64>) -> f64 {
    let (requests, misses) = play(cache, keys);
    100.0 * (requests - misses) as f64 / requests as f64
}

#[track_caller]
fn assert_at_least(ratio: f64, floor: f64) {
    assert!(ratio >= floor, "{ratio:.2}% of requests hit, but {floor:.2}% should");
}
