//! The places where entries live, in chunks that never move.

use std::mem::{MaybeUninit, size_of};

use super::TINY;
use super::directory::{Directory, Run, Snapshot};
use super::index::Index;
use crate::policy::{HASH_BITS, Slot};
use crate::sync::UnsafeCell;

// Headers are hints for the policy: they guard no memory, and the cell that publishes a slot
// orders their first value. So every access is Relaxed, and loom need not explore them.
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

const USES: u32 = 0b011;
const TIMED: u32 = 0b100;
const HASH_SHIFT: u32 = u32::BITS - HASH_BITS;

/// The eight bytes beside each key and value.
#[derive(Default)]
pub(crate) struct Header {
    /// The hash and the timed flag, which stay while the slot holds an entry, and the use counter.
    /// A race to change the counter can therefore lose a count but nothing else.
    word: AtomicU32,
    link: AtomicU32,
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
    pub(crate) fn uses(&self) -> u8 {
        (self.word.load(Relaxed) & USES) as u8
    }

    #[inline]
    pub(crate) fn set_uses(&self, uses: u8) {
        self.word.store(self.word.load(Relaxed) & !USES | u32::from(uses) & USES, Relaxed);
    }

    /// Counts a hit, and writes nothing once the counter has reached `limit`.
    #[inline]
    pub(crate) fn count_use(&self, limit: u8) {
        let word = self.word.load(Relaxed);
        if word & USES < u32::from(limit).min(USES) {
            self.word.store(word + 1, Relaxed);
        }
    }

    /// [`Self::count_use`] in one test where the counter is at its limit. Declines a timed entry.
    #[inline]
    pub(crate) fn count_use_if_untimed(&self, limit: u8) -> bool {
        if self.word.load(Relaxed) as u8 & (TIMED | USES) as u8 == limit {
            return true;
        }
        let untimed = !self.is_timed();
        if untimed {
            self.count_use(limit);
        }
        untimed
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

#[repr(C)]
pub(super) struct Cell<K, V> {
    pub(super) header: Header,
    entry: UnsafeCell<MaybeUninit<(K, V)>>,
}

// SAFETY: any thread may borrow an entry (Sync) and any thread may move it in or out (Send). The
// callers of the unsafe methods below keep the two apart.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Cell<K, V> {}

impl<K, V> Default for Cell<K, V> {
    fn default() -> Self {
        Self { header: Header::default(), entry: UnsafeCell::new(MaybeUninit::uninit()) }
    }
}

impl<K, V> Run for Cell<K, V> {
    /// A power of two, and at most 4 KiB unless one slot is larger.
    const LEN: usize = match 4096 / size_of::<Self>() {
        _ if TINY => 2,
        0 => 1,
        128.. => 128,
        fitting => 1 << fitting.ilog2(),
    };
}

impl<K, V> Cell<K, V> {
    /// # Safety
    /// The slot holds an entry, and keeps it while the result lives.
    #[inline]
    pub(super) unsafe fn entry(&self) -> &(K, V) {
        // SAFETY: initialised and not written meanwhile, by the caller's word.
        self.entry.with(|entry| unsafe { (*entry).assume_init_ref() })
    }

    /// Tells loom that a borrow from [`Self::entry`] lasted until now.
    #[cfg(farsight_loom)]
    pub(super) fn end_borrow(&self) {
        self.entry.with(|_| ());
    }

    /// # Safety
    /// The slot is free, and the caller holds the shard's lock.
    #[inline]
    pub(super) unsafe fn put(&self, key: K, value: V) {
        // SAFETY: nobody borrows a free slot, and the lock excludes other writers.
        self.entry.with_mut(|entry| unsafe { entry.write(MaybeUninit::new((key, value))) });
    }

    /// # Safety
    /// The slot holds an entry that nobody borrows or can come to borrow. It is free afterwards.
    #[inline]
    pub(super) unsafe fn take(&self) -> (K, V) {
        // SAFETY: initialised, unshared and never read again, by the caller's word.
        self.entry.with_mut(|entry| unsafe { (*entry).assume_init_read() })
    }
}

pub(super) struct Cells<K, V>(Directory<Cell<K, V>>);

impl<K, V> Cells<K, V> {
    pub(super) const CHUNK: usize = Cell::<K, V>::LEN;

    pub(super) fn new() -> Self {
        Self(Directory::default())
    }

    /// # Safety
    /// The slot's chunk exists, was created before this call, and stays while the result lives.
    /// That holds for any slot that is not free, and under the lock for one on the free list.
    #[inline]
    pub(super) unsafe fn get_unchecked(&self, slot: Slot) -> &Cell<K, V> {
        // SAFETY: the caller's word.
        unsafe { &self.0.get_unchecked(slot as usize / Self::CHUNK)[slot as usize % Self::CHUNK] }
    }

    pub(super) fn create_chunk(&self, chunk: usize) {
        self.0.get_or_create(chunk);
    }

    /// # Safety
    /// All of the chunk's slots are free, the caller holds the lock, and no [`Headers`] is alive.
    pub(super) unsafe fn free_chunk(&self, chunk: usize) {
        // SAFETY: readers reach only slots that are not free, and the lock orders writers.
        unsafe { self.0.free(chunk) };
    }

    /// # Safety
    /// The caller holds the shard's lock, and frees no chunk, while the result lives.
    #[inline]
    pub(super) unsafe fn headers<'a>(&'a self, index: &'a Index) -> Headers<'a, K, V> {
        Headers(self.0.snapshot(), index)
    }
}

/// The headers of a locked shard's slots.
pub(crate) struct Headers<'a, K, V>(Snapshot<'a, Cell<K, V>>, &'a Index);

impl<'a, K, V> Headers<'a, K, V> {
    #[inline(always)]
    pub(crate) fn get(&self, slot: Slot) -> &'a Header {
        let chunk = self.0.get(slot as usize / Cells::<K, V>::CHUNK).expect("the slot exists");
        &chunk[slot as usize % Cells::<K, V>::CHUNK].header
    }

    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, hash: u32) {
        if let Some((probe, _)) = self.1.probe(hash) {
            prefetch(probe.bucket());
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: Slot) {
        let chunk = self.0.address(slot as usize / Cells::<K, V>::CHUNK);
        prefetch(chunk.wrapping_add(slot as usize % Cells::<K, V>::CHUNK));
    }
}

/// Asks the processor to fetch the line at `address`, which may be any address.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: SSE is enabled, and a prefetch neither faults nor changes memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}
