//! What the peers' tests share.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use farsight::{Cache, Lookup};

/// The peers' clocks cannot be set, so tests sleep through `BRIEF` and never reach `LONG`.
pub const BRIEF: Duration = Duration::from_millis(20);
pub const LONG: Duration = Duration::from_secs(3600);

pub fn outlast_brief() {
    std::thread::sleep(2 * BRIEF);
}

/// What a listener has heard.
#[derive(Clone)]
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

/// Seeded draws of a call below `calls`, one of 16 keys, and a value that no other draw has.
pub fn random_calls(calls: u32) -> impl Iterator<Item = (u32, u32, u32)> {
    let mut random = fastrand::Rng::with_seed(7);
    (0..1_000).map(move |value| (random.u32(..calls), random.u32(..16), value))
}

/// Loads through a claim, storing nothing if `load` finds nothing.
pub fn load_if_found(
    cache: &Cache<u32, u32>,
    key: u32,
    is_usable: impl FnMut(&u32) -> bool,
    load: impl FnOnce() -> Option<u32>,
) -> Option<u32> {
    let claim = match cache.get_or_claim(&key, is_usable) {
        Lookup::Hit(value) => return Some(value),
        Lookup::Miss(claim) | Lookup::Stale(_, claim) => claim,
    };
    let Some(value) = load() else {
        claim.remove();
        return None;
    };
    Some(claim.insert(value))
}

/// Stands for a `(String, u32)`, in all three caches.
#[derive(Hash, PartialEq, Eq)]
pub struct Row<'a>(pub &'a str, pub u32);

impl moka::Equivalent<(String, u32)> for Row<'_> {
    fn equivalent(&self, key: &(String, u32)) -> bool {
        (self.0, self.1) == (&key.0, key.1)
    }
}
