//! Two other ways to build LRU, which must evict exactly as the list does.

use std::collections::{BTreeMap, BTreeSet};

use super::{Key, Model};

/// Keeps an order of use.
trait LruForm {
    fn record_use(&mut self, key: Key);
    fn forget(&mut self, key: Key);
    fn least_recent(&self) -> Option<Key>;
}

impl<F: LruForm> Model for F {
    fn admit(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        self.record_use(key);
    }

    fn hit(&mut self, key: Key) {
        self.record_use(key);
    }

    fn overwrite(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        self.record_use(key);
    }

    fn remove(&mut self, key: Key) {
        self.forget(key);
    }

    fn evict(&mut self) -> Option<Key> {
        self.least_recent().inspect(|&key| self.forget(key))
    }
}

/// Each use copies a counter. The lowest copy goes.
#[derive(Default)]
pub(super) struct Timestamps {
    now: u64,
    last_use: BTreeMap<Key, u64>,
}

impl LruForm for Timestamps {
    fn record_use(&mut self, key: Key) {
        self.now += 1;
        self.last_use.insert(key, self.now);
    }

    fn forget(&mut self, key: Key) {
        self.last_use.remove(&key);
    }

    fn least_recent(&self) -> Option<Key> {
        self.last_use.iter().min_by_key(|&(_, time)| time).map(|(&key, _)| key)
    }
}

/// Using `i` sets row `i`, then clears column `i`. The lowest row goes. For keys below 256.
pub(super) struct BitMatrix {
    rows: [[u128; 2]; 256],
    held: BTreeSet<Key>,
}

impl Default for BitMatrix {
    fn default() -> Self {
        Self { rows: [[0; 2]; 256], held: BTreeSet::new() }
    }
}

impl LruForm for BitMatrix {
    fn record_use(&mut self, key: Key) {
        self.held.insert(key);
        self.rows[key as usize] = [u128::MAX; 2];
        for row in &mut self.rows {
            row[key as usize / 128] &= !(1 << (key % 128));
        }
    }

    fn forget(&mut self, key: Key) {
        self.held.remove(&key);
    }

    fn least_recent(&self) -> Option<Key> {
        self.held.iter().copied().min_by_key(|&key| self.rows[key as usize])
    }
}
