//! Numbers keys by first appearance.
//!
//! This is most of the time that loading takes, and nearly all of that is waiting for memory. A
//! general map cannot overlap those waits; this one touches a whole batch's places first.

use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;

/// Twelve bytes. Id 0 marks a free place, so ids are stored plus one.
type Place = [u32; 3];

fn key_of(place: &Place) -> u64 {
    u64::from(place[0]) << 32 | u64::from(place[1])
}

pub(super) struct KeyIds {
    places: Vec<Place>,
    len: usize,
    /// Random, so that no trace is slow every time. Ids do not depend on it.
    seed: u64,
}

impl Default for KeyIds {
    fn default() -> Self {
        Self { places: vec![[0; 3]; 256], len: 0, seed: RandomState::new().hash_one(0) }
    }
}

impl KeyIds {
    /// Homes keep their order as the table grows, so growing reads and writes memory in sequence.
    #[inline]
    fn home(&self, key: u64) -> usize {
        ((u128::from(super::mix(key ^ self.seed)) * self.places.len() as u128) >> 64) as usize
    }

    pub fn prefetch(&self, keys: impl Iterator<Item = u64>) {
        black_box(keys.fold(0, |sum, key| sum ^ self.places[self.home(key)][2]));
    }

    #[inline]
    fn find(&self, key: u64) -> usize {
        let mut index = self.home(key);
        while self.places[index][2] != 0 && key_of(&self.places[index]) != key {
            index = if index + 1 == self.places.len() { 0 } else { index + 1 };
        }
        index
    }

    #[inline]
    pub fn id(&mut self, key: u64) -> u32 {
        let index = self.find(key);
        if let Some(id) = self.places[index][2].checked_sub(1) {
            return id;
        }
        self.len += 1;
        self.places[index] = [(key >> 32) as u32, key as u32, self.len as u32];
        if self.len > self.places.len() / 4 * 3 {
            self.grow();
        }
        self.len as u32 - 1
    }

    /// By half, so that the old and new tables together take at most 40 bytes a key.
    #[cold]
    fn grow(&mut self) {
        let larger = vec![[0; 3]; self.places.len() / 2 * 3];
        for place in std::mem::replace(&mut self.places, larger) {
            if place[2] != 0 {
                let index = self.find(key_of(&place));
                self.places[index] = place;
            }
        }
    }

    /// The keys, in the order of their ids.
    pub fn keys(&self) -> Vec<u64> {
        let mut keys = vec![0; self.len];
        for place in self.places.iter().filter(|place| place[2] != 0) {
            keys[place[2] as usize - 1] = key_of(place);
        }
        keys
    }
}
