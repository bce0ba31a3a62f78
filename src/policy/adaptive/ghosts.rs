//! What is remembered of evicted keys: four bytes each, in buckets of half a cache line.
//!
//! A bucket has a young and an old generation of four ghosts, each a queue packed into two words.
//! One in four ghosts that leave the young generation enters the old one. So the table knows all
//! keys for about one turnover of the shard, and a sample of them for about five, which is enough
//! to notice a loop much longer than the shard and to fill the shard from it.

use std::hint::select_unpredictable;

use crate::policy::HASH_BITS;

/// Eight ghosts to a bucket, so two per entry.
const ENTRIES_PER_BUCKET: u32 = 4;
/// Buckets cleared at a time, so that a huge table comes into use without a stall.
const BATCH: usize = 1 << 13;

/// Four 16-bit lanes, the newest lowest. Bytes, to be read as one word or as lanes of a vector.
type Generation = [u8; 8];

/// The young generation, then the old one.
#[derive(Clone, Default)]
#[repr(align(32))]
struct Bucket {
    fingerprints: [Generation; 2],
    notes: [Generation; 2],
}

/// Maps hashes to 16-bit notes. It forgets, and now and then it mistakes one key for another.
#[derive(Default)]
pub(super) struct Ghosts {
    buckets: Vec<Bucket>,
    /// How many buckets there are once all are cleared.
    planned: u32,
}

impl Ghosts {
    /// How many entries the table was sized for. 0 if there is no table.
    pub fn entries(&self) -> u64 {
        u64::from(self.planned) * u64::from(ENTRIES_PER_BUCKET)
    }

    /// The note of the newest ghost with this hash.
    #[inline(always)]
    pub fn find(&self, hash: u32) -> Option<u16> {
        let bucket = self.buckets.get(self.index(hash))?;
        let matches = lanes(&bucket.fingerprints).map(|lane| lane == fingerprint(hash));
        // Without an early exit, this is one vector compare.
        if !matches.into_iter().fold(false, |any, lane| any | lane) {
            return None;
        }
        bucket.newest_note(hash)
    }

    /// `entries` is asked for the shard's size if there is no table yet.
    #[inline(always)]
    pub fn add(&mut self, hash: u32, note: u16, entries: impl FnOnce() -> u32) {
        let index = self.index(hash);
        match self.buckets.get_mut(index) {
            Some(bucket) => bucket.add(hash, note),
            None => self.extend_and_add(hash, note, entries()),
        }
    }

    #[cold]
    #[inline(never)]
    fn extend_and_add(&mut self, hash: u32, note: u16, entries: u32) {
        if self.planned == 0 {
            self.planned = entries.div_ceil(ENTRIES_PER_BUCKET);
            self.buckets.reserve_exact(self.planned as usize);
        }
        let cleared = (self.buckets.len() + BATCH).min(self.planned as usize);
        self.buckets.resize(cleared, Bucket::default());
        let index = self.index(hash);
        if let Some(bucket) = self.buckets.get_mut(index) {
            bucket.add(hash, note);
        }
    }

    #[inline(always)]
    fn index(&self, hash: u32) -> usize {
        ((u64::from(hash) * u64::from(self.planned)) >> HASH_BITS) as usize
    }
}

impl Bucket {
    #[inline(never)]
    fn newest_note(&self, hash: u32) -> Option<u16> {
        let lane = lanes(&self.fingerprints).iter().position(|&lane| lane == fingerprint(hash))?;
        Some(lanes(&self.notes)[lane])
    }

    #[inline(always)]
    fn add(&mut self, hash: u32, note: u16) {
        let [young, old] = self.fingerprints.map(u64::from_le_bytes);
        let [young_notes, old_notes] = self.notes.map(u64::from_le_bytes);
        // By the newcomer's note as well as its hash, so that the sample is not always the same.
        let promotes = (old >> 48 == 0) | ((hash as u16 ^ note) & 0b110 == 0);
        let shifted = |young: u64, old: u64, newest: u16| {
            let old = select_unpredictable(promotes, old << 16 | young >> 48, old);
            [young << 16 | u64::from(newest), old].map(u64::to_le_bytes)
        };
        self.fingerprints = shifted(young, old, fingerprint(hash));
        self.notes = shifted(young_notes, old_notes, note);
    }
}

/// The low bits, since the high ones pick the bucket.
#[inline(always)]
fn fingerprint(hash: u32) -> u16 {
    hash as u16
}

#[inline(always)]
fn lanes(generations: &[Generation; 2]) -> [u16; 8] {
    let (pairs, _) = generations.as_flattened().as_chunks();
    std::array::from_fn(|lane| u16::from_le_bytes(pairs[lane]))
}
