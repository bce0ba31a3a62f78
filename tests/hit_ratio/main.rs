//! Hit ratios of the live cache, on generated workloads and on public traces.
#![cfg(feature = "oracle")]

mod costs;
mod hottest;
#[cfg(feature = "formats")]
mod reference;
mod sizes;
mod weights;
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

/// The percentages of the requests, and of their weight, that hit.
#[derive(Clone, Copy, Debug)]
struct Ratios {
    requests: f64,
    bytes: f64,
}

/// Plays keys with their weights on a cache whose values are their weights.
fn weighted_ratios(
    cache: &Cache<u64, u64, impl BuildHasher>,
    requests: impl Iterator<Item = (u64, u64)>,
) -> Ratios {
    let (mut all, mut hit) = ((0.0, 0.0), (0.0, 0.0));
    for (key, weight) in requests {
        all = (all.0 + 1.0, all.1 + weight as f64);
        if cache.get(&key).is_some() {
            hit = (hit.0 + 1.0, hit.1 + weight as f64);
        } else {
            cache.insert(key, weight);
        }
    }
    Ratios { requests: 100.0 * hit.0 / all.0, bytes: 100.0 * hit.1 / all.1 }
}

#[track_caller]
fn assert_at_least(ratio: f64, floor: f64) {
    assert!(ratio >= floor, "{ratio:.2}% of requests hit, but {floor:.2}% should");
}
