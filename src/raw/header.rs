//! The eight bytes beside each key and value.
//!
//! Headers guard no memory, and the cell that publishes a slot orders their first value. So every
//! access is Relaxed, and loom need not explore them.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::policy::HASH_BITS;

const USES: u32 = 0b011;
const TIMED: u32 = 0b100;
const HASH_SHIFT: u32 = u32::BITS - HASH_BITS;

#[derive(Default)]
pub(crate) struct Header {
    /// The hash and the timed flag, which stay while the slot is linked, and the use counter.
    /// A race to change the counter can therefore lose a count but nothing else.
    word: AtomicU32,
    link: AtomicU32,
}

/// A header's timed flag and use counter, as one load found them.
#[derive(Clone, Copy)]
pub(crate) struct Flags(u8);

impl Flags {
    /// Whether the entry has no time and its counter stands at `uses`, in one test.
    #[inline]
    pub(crate) fn is_untimed_with_uses(self, uses: u8) -> bool {
        self.0 == uses
    }

    #[inline]
    pub(crate) fn is_timed(self) -> bool {
        self.0 >= TIMED as u8
    }

    #[inline]
    pub(crate) fn uses(self) -> u8 {
        self.0 & USES as u8
    }
}

impl Header {
    #[inline]
    pub(super) fn reset(&self, hash: u32, timed: bool, uses: u8) {
        let word = hash << HASH_SHIFT | if timed { TIMED } else { 0 } | u32::from(uses) & USES;
        self.word.store(word, Relaxed);
    }

    #[inline]
    pub(crate) fn hash(&self) -> u32 {
        self.word.load(Relaxed) >> HASH_SHIFT
    }

    /// Whether the entry has a time to expire or to be refreshed.
    #[inline]
    pub(crate) fn is_timed(&self) -> bool {
        self.word.load(Relaxed) & TIMED != 0
    }

    #[inline]
    pub(crate) fn flags(&self) -> Flags {
        Flags(self.word.load(Relaxed) as u8 & (TIMED | USES) as u8)
    }

    #[inline]
    pub(crate) fn uses(&self) -> u8 {
        (self.word.load(Relaxed) & USES) as u8
    }

    #[inline]
    pub(crate) fn uses_and_hash(&self) -> (u8, u32) {
        let word = self.word.load(Relaxed);
        ((word & USES) as u8, word >> HASH_SHIFT)
    }

    #[inline]
    pub(crate) fn set_uses(&self, uses: u8) {
        self.word.store(self.word.load(Relaxed) & !USES | u32::from(uses) & USES, Relaxed);
    }

    /// Counts a hit, and writes nothing once the counter has reached `limit`, which is at most 3.
    #[inline]
    pub(crate) fn count_use(&self, limit: u8) {
        let word = self.word.load(Relaxed);
        if ((word & USES) as u8) < limit & USES as u8 {
            self.word.store(word + 1, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn link(&self) -> u32 {
        self.link.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_link(&self, link: u32) {
        self.link.store(link, Relaxed);
    }
}
