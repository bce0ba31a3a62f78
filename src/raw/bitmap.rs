//! A set of small numbers that threads share.

use super::directory::Directory;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire};

/// Changes are AcqRel and loads Acquire: who finds a number sees what was done before it was added,
/// and who misses it sees what was done before it was removed.
#[derive(Default)]
pub(super) struct Bitmap(Directory<AtomicU64>);

impl Bitmap {
    fn word(&self, number: usize) -> (&AtomicU64, u64) {
        (self.0.get_or_create(number / 64, || AtomicU64::new(0)), 1 << (number % 64))
    }

    /// Whether the number is new.
    pub(super) fn insert(&self, number: usize) -> bool {
        let (word, bit) = self.word(number);
        word.fetch_or(bit, AcqRel) & bit == 0
    }

    /// Whether the number was there.
    pub(super) fn remove(&self, number: usize) -> bool {
        let (word, bit) = self.word(number);
        word.fetch_and(!bit, AcqRel) & bit != 0
    }

    #[inline]
    pub(super) fn for_each(&self, mut visit: impl FnMut(usize)) {
        for (at, word) in self.0.blocks() {
            let mut bits = word.load(Acquire);
            while bits != 0 {
                visit(at * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    }
}
