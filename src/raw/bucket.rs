//! One cache line of the index.
//!
//! Only the holder of the shard's lock stores here, so its load-then-store updates lose nothing
//! and its loads may be Relaxed. Every store is Release and every reader's load is Acquire: a
//! reader that sees a slot number sees its entry, and one that sees an entry gone, or an overflow
//! count lowered, sees the split that did it.

use super::tags::equal_bytes;
use crate::policy::Slot;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU32, AtomicU64};

pub(super) const LANES: usize = if cfg!(farsight_loom) { 2 } else { 12 };

/// The slot number in an empty cell.
pub(super) const NO_SLOT: Slot = Slot::MAX;

const EMPTY_TAG: u8 = 0;
const OVERFLOW_SHIFT: u32 = 32;

#[repr(C, align(64))]
pub(super) struct Bucket {
    /// Twelve tags, then the count of entries that passed this bucket because it was full.
    words: [AtomicU64; 2],
    cells: [AtomicU32; LANES],
}

impl Default for Bucket {
    fn default() -> Self {
        Self {
            words: [AtomicU64::new(0), AtomicU64::new(0)],
            cells: std::array::from_fn(|_| AtomicU32::new(NO_SLOT)),
        }
    }
}

/// A bucket's tags and overflow count, as loaded.
#[derive(Clone, Copy)]
pub(super) struct Tags(u64, u64);

impl Tags {
    #[inline]
    pub(super) fn matching(self, tag: u8) -> Lanes {
        Lanes(equal_bytes(self.0, self.1, tag) & ((1 << LANES) - 1))
    }

    #[inline]
    pub(super) fn empty(self) -> Lanes {
        self.matching(EMPTY_TAG)
    }

    #[inline]
    pub(super) fn overflowed(self) -> bool {
        self.1 >> OVERFLOW_SHIFT != 0
    }
}

/// A set of lanes, lowest first.
pub(super) struct Lanes(u32);

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lane = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}

/// The top byte of a hash, kept clear of the tag that marks an empty lane.
#[inline]
pub(super) fn tag_of(hash: u32) -> u8 {
    ((hash >> (crate::policy::HASH_BITS - 8)) as u8).max(EMPTY_TAG + 1)
}

impl Bucket {
    #[inline]
    pub(super) fn tags(&self) -> Tags {
        Tags(self.words[0].load(Acquire), self.words[1].load(Acquire))
    }

    #[inline]
    pub(super) fn slot(&self, lane: usize) -> Slot {
        self.cells[lane].load(Acquire)
    }

    /// The cell goes last, so that an entry which one reader has found, every later one finds.
    #[inline]
    pub(super) fn fill(&self, lane: usize, tag: u8, slot: Slot) {
        self.set_tag(lane, tag);
        self.set_slot(lane, slot);
    }

    /// The cell goes first, so that an entry which one reader has missed, no later one finds.
    #[inline]
    pub(super) fn vacate(&self, lane: usize) {
        self.set_slot(lane, NO_SLOT);
        self.set_tag(lane, EMPTY_TAG);
    }

    #[inline]
    pub(super) fn set_slot(&self, lane: usize, slot: Slot) {
        self.cells[lane].store(slot, Release);
    }

    #[inline]
    fn set_tag(&self, lane: usize, tag: u8) {
        let (word, shift) = (&self.words[lane / 8], lane % 8 * 8);
        word.store(word.load(Relaxed) & !(0xff << shift) | u64::from(tag) << shift, Release);
    }

    pub(super) fn add_overflow(&self, change: i64) {
        let word = &self.words[1];
        word.store(word.load(Relaxed).wrapping_add_signed(change << OVERFLOW_SHIFT), Release);
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn overflow(&self) -> u64 {
        self.tags().1 >> OVERFLOW_SHIFT
    }
}
