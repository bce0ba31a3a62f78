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
const WORDS_PER_BUCKET: usize = 4;
const LANES: u64 = 0x0001_0001_0001_0001;

/// Maps hashes to 16-bit notes. It forgets, and about once in 8,000 lookups it invents.
#[derive(Default)]
pub(super) struct Ghosts {
    /// Per bucket: young fingerprints, young notes, old fingerprints, old notes. The newest ghost
    /// is in the lowest lane. Plain words, because the allocator zeroes those without touching them.
    words: Box<[u64]>,
}

impl Ghosts {
    pub fn for_entries(entries: u32) -> Self {
        let buckets = entries.div_ceil(ENTRIES_PER_BUCKET) as usize;
        // One more, to leave room for alignment.
        Self { words: vec![0; (buckets + 1) * WORDS_PER_BUCKET].into() }
    }

    /// How many entries the table was sized for. 0 if there is no table.
    #[inline]
    pub fn entries(&self) -> u32 {
        self.buckets() as u32 * ENTRIES_PER_BUCKET
    }

    /// The note of the newest ghost with this hash.
    #[inline]
    pub fn find(&self, hash: u32) -> Option<u16> {
        let bucket = self.words.get(self.start(hash)..)?.first_chunk()?;
        let &[young, young_notes, old, old_notes] = bucket;
        let wanted = fingerprint(hash) * LANES;
        let (in_young, in_old) = (zero_lanes(young ^ wanted), zero_lanes(old ^ wanted));
        let (lanes, notes) =
            if in_young != 0 { (in_young, young_notes) } else { (in_old, old_notes) };
        (lanes != 0).then(|| (notes >> (lanes.trailing_zeros() - 15)) as u16)
    }

    #[inline]
    pub fn add(&mut self, hash: u32, note: u16) {
        let start = self.start(hash);
        let bucket = self.words.get_mut(start..).and_then(<[u64]>::first_chunk_mut);
        let Some([young, young_notes, old, old_notes]) = bucket else { return };
        let (leaver, leaver_note) = (*young >> 48, *young_notes >> 48);
        *young = *young << 16 | fingerprint(hash);
        *young_notes = *young_notes << 16 | u64::from(note);
        // The note takes part so that the sample is not always the same keys.
        let stays = (*old >> 48 == 0) | ((leaver ^ leaver_note >> 1) & 3 == 0);
        *old = select_unpredictable(stays, *old << 16 | leaver, *old);
        *old_notes = select_unpredictable(stays, *old_notes << 16 | leaver_note, *old_notes);
    }

    #[inline]
    fn buckets(&self) -> usize {
        (self.words.len() / WORDS_PER_BUCKET).saturating_sub(1)
    }

    /// The first word of the hash's bucket, placed so that no bucket straddles two cache lines.
    #[inline]
    fn start(&self, hash: u32) -> usize {
        let padding = (self.words.as_ptr().addr() / size_of::<u64>()).wrapping_neg();
        let bucket = (u64::from(hash) * self.buckets() as u64) >> HASH_BITS;
        padding % WORDS_PER_BUCKET + bucket as usize * WORDS_PER_BUCKET
    }
}

/// The low bits, since the high ones pick the bucket. Never 0, which marks an empty lane.
#[inline]
fn fingerprint(hash: u32) -> u64 {
    u64::from((hash as u16).max(1))
}

/// Sets the top bit of the lowest 16-bit lane that is zero, and perhaps of higher lanes.
#[inline]
fn zero_lanes(word: u64) -> u64 {
    word.wrapping_sub(LANES) & !word & LANES << 15
}
