//! Numbers keys by first appearance.
//!
//! This is most of the time that loading takes, and nearly all of that is waiting for memory. A
//! general map cannot overlap those waits; this one can fetch a key's place ahead of time.

use std::hash::{BuildHasher, RandomState};

use super::pages::Pages;
use crate::raw::prefetch;
use crate::trace::mix;

/// The places of this many keys are fetched before any is looked at.
const GROUP: usize = 64;

/// A key, then its id plus one. All zeros if the place is free.
type Place = [u8; 12];

#[inline]
fn unpack(&[key @ .., a, b, c, d]: &Place) -> Option<(u64, u32)> {
    Some((u64::from_ne_bytes(key), u32::from_ne_bytes([a, b, c, d]).checked_sub(1)?))
}

pub(super) struct KeyIds {
    pages: Pages,
    places: usize,
    len: usize,
    /// Random, so that no trace is slow every time. Ids do not depend on it.
    seed: u64,
}

impl Default for KeyIds {
    fn default() -> Self {
        Self::with_places(256, RandomState::new().hash_one(0))
    }
}

impl KeyIds {
    fn with_places(places: usize, seed: u64) -> Self {
        Self { pages: Pages::zeroed(places * size_of::<Place>()), places, len: 0, seed }
    }

    /// Homes keep their order as the table grows, so growing reads and writes memory in sequence.
    #[inline]
    fn home(&self, key: u64) -> usize {
        ((u128::from(mix(key ^ self.seed)) * self.places as u128) >> 64) as usize
    }

    /// Fetches the first three places, since a search often runs past its home.
    #[inline]
    fn prefetch(&self, home: usize) {
        let home = self.pages.as_ptr().cast::<Place>().wrapping_add(home);
        prefetch(home);
        prefetch(home.wrapping_add(3));
    }

    /// Appends the id of each key.
    pub fn number(&mut self, keys: impl Iterator<Item = u64>, ids: &mut Vec<u32>) {
        let (mut keys, mut waiting) = (keys.peekable(), [(0, 0); GROUP]);
        while keys.peek().is_some() {
            if self.len + GROUP > self.places / 4 * 3 {
                self.grow();
            }
            let mut count = 0;
            for (entry, key) in waiting.iter_mut().zip(&mut keys) {
                *entry = (key, self.home(key));
                self.prefetch(entry.1);
                count += 1;
            }
            let group = waiting[..count].iter();
            ids.extend(group.map(|&(key, home)| self.get_or_insert(key, home, self.len as u32)));
        }
    }

    #[inline]
    fn get_or_insert(&mut self, key: u64, mut index: usize, new_id: u32) -> u32 {
        let (places, _): (&mut [Place], _) = self.pages.as_chunks_mut();
        while let Some((found, id)) = unpack(&places[index]) {
            if found == key {
                return id;
            }
            index = if index + 1 == self.places { 0 } else { index + 1 };
        }
        places[index][..8].copy_from_slice(&key.to_ne_bytes());
        places[index][8..].copy_from_slice(&(new_id + 1).to_ne_bytes());
        self.len += 1;
        new_id
    }

    /// A large table grows by half, so that the old and the new together take at most 40 bytes a
    /// key. A small one takes longer strides, since moving it costs more than its memory does.
    #[cold]
    fn grow(&mut self) {
        let places = if self.places < 1 << 21 {
            (4 * self.places).min(1 << 21)
        } else {
            self.places / 2 * 3
        };
        let mut larger = Self::with_places(places, self.seed);
        for (key, id) in self.entries() {
            larger.get_or_insert(key, larger.home(key), id);
        }
        *self = larger;
    }

    fn entries(&self) -> impl Iterator<Item = (u64, u32)> {
        self.pages.as_chunks().0.iter().filter_map(unpack)
    }

    /// The keys, in the order of their ids.
    pub fn keys(&self) -> Vec<u64> {
        let mut keys = vec![0; self.len];
        self.entries().for_each(|(key, id)| keys[id as usize] = key);
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_survive_growth_into_mapped_pages() {
        let keys: Vec<u64> = (0..150_000u64).map(|n| n.wrapping_neg().rotate_left(20)).collect();
        let mut ids = KeyIds::default();
        let mut found = Vec::new();
        ids.number(keys.iter().copied().chain([keys[0], keys[999]]), &mut found);
        assert!(found.into_iter().eq((0..150_000).chain([0, 999])));
        assert!(matches!(ids.pages, Pages::Mapped(_)));
        assert_eq!(ids.keys(), keys);
    }
}
