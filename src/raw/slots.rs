//! The places where entries live, in chunks that never move.
//!
//! A shard's slots are all *narrow* (a [`Cell`]) or all *wide* (a word for a time, then a cell).
//! That is settled before the first chunk exists, so only shards that keep time pay for it. The
//! first chunk has only its last few slots, so that a small cache is small.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::{MaybeUninit, offset_of};
use std::ops::Range;
use std::ptr::NonNull;
// The stride is stored before any chunk is published, and that publication orders it.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::TINY;
use super::header::Header;
use super::pointers::Pointers;
use super::table::Entries;
use crate::policy::Slot;
use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicU64;

/// Slots of half a cache line then never straddle two.
const CHUNK_ALIGNMENT: usize = 32;

#[repr(C)]
pub(super) struct Cell<K, V> {
    pub(super) header: Header,
    pub(super) entry: Entry<K, V>,
}

/// In two parts, since a reserved slot gets its value while others may be reading its key.
pub(super) struct Entry<K, V> {
    pub(super) key: Part<K>,
    pub(super) value: Part<V>,
}

#[repr(C)]
struct Wide<K, V> {
    time: AtomicU64,
    cell: Cell<K, V>,
}

pub(super) struct Part<T>(UnsafeCell<MaybeUninit<T>>);

// SAFETY: any thread may borrow a part (Sync) and any thread may move it in or out (Send). The
// callers of the unsafe methods below keep the two apart.
unsafe impl<T: Send + Sync> Sync for Part<T> {}

impl<T> Part<T> {
    fn empty() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    /// # Safety
    /// The part is filled, and stays so while the result lives.
    #[inline(always)]
    pub(super) unsafe fn get(&self) -> &T {
        // SAFETY: initialised and not written meanwhile, by the caller's word.
        self.0.with(|part| unsafe { (*part).assume_init_ref() })
    }

    /// Tells loom that a borrow from [`Self::get`] lasted until now.
    #[cfg(farsight_loom)]
    pub(super) fn end_borrow(&self) {
        self.0.with(|_| ());
    }

    /// # Safety
    /// The part is empty, and the caller holds the shard's lock.
    #[inline(always)]
    pub(super) unsafe fn put(&self, content: T) {
        // SAFETY: nobody borrows an empty part, and the lock excludes other writers.
        self.0.with_mut(|part| unsafe { part.write(MaybeUninit::new(content)) });
    }

    /// # Safety
    /// The part is filled, and nobody borrows it or can come to. It is empty afterwards.
    #[inline(always)]
    pub(super) unsafe fn take(&self) -> T {
        // SAFETY: initialised, unshared and never read again, by the caller's word.
        self.0.with_mut(|part| unsafe { (*part).assume_init_read() })
    }
}

#[repr(C)]
pub(super) struct Cells<K, V> {
    /// The bytes from one slot to the next.
    stride: AtomicUsize,
    /// Where each chunk's cell 0 is, or in the first chunk would be.
    chunks: Pointers<Cell<K, V>>,
    /// Any thread that shares the cells may use them or free them.
    _cells: PhantomData<std::sync::RwLock<Cell<K, V>>>,
}

impl<K, V> Cells<K, V> {
    /// Slots per chunk: a power of two, and at most 4 KiB of cells unless one is larger.
    const CHUNK: usize = match 4096 / size_of::<Cell<K, V>>() {
        _ if TINY => 2,
        0 => 1,
        128.. => 128,
        fitting => 1 << fitting.ilog2(),
    };
    /// The places that the first chunk lacks. No slot number leads to them.
    const SKIPPED: usize = Self::CHUNK - Self::CHUNK.div_ceil(8);
    const NARROW: usize = size_of::<Cell<K, V>>();
    const TIME_TO_CELL: usize = offset_of!(Wide<K, V>, cell);

    pub(super) fn new() -> Self {
        Self { stride: Self::NARROW.into(), chunks: Pointers::default(), _cells: PhantomData }
    }

    /// # Safety
    /// No chunk has ever been created, and the caller holds the shard's lock.
    pub(super) unsafe fn widen(&self) {
        self.stride.store(size_of::<Wide<K, V>>(), Relaxed);
    }

    #[inline(always)]
    fn stride(&self) -> usize {
        self.stride.load(Relaxed)
    }

    /// A slot's chunk, and its place there.
    #[inline(always)]
    pub(super) fn locate(slot: Slot) -> (usize, usize) {
        let place = u64::from(slot) + Self::SKIPPED as u64;
        ((place / Self::CHUNK as u64) as usize, place as usize % Self::CHUNK)
    }

    pub(super) fn slots_of(chunk: usize) -> Range<usize> {
        (chunk * Self::CHUNK).saturating_sub(Self::SKIPPED)
            ..(chunk + 1) * Self::CHUNK - Self::SKIPPED
    }

    /// # Safety
    /// The slot's chunk exists, was created before this call, and stays while the result is used.
    /// That holds for any slot that is not free, and under the lock for one on the free list.
    #[inline(always)]
    pub(super) unsafe fn address(&self, slot: Slot) -> NonNull<Cell<K, V>> {
        let (chunk, place) = Self::locate(slot);
        // SAFETY: the caller's word. The sum lies within the chunk, so it is not null.
        unsafe {
            let first = self.chunks.get_unchecked(chunk);
            NonNull::new_unchecked(first.wrapping_byte_add(place * self.stride()))
        }
    }

    /// [`Self::address`] by plain loads, which vanish if the result is not used.
    ///
    /// # Safety
    /// As for that, and the caller holds the shard's lock.
    #[inline(always)]
    pub(super) unsafe fn address_under_lock(&self, slot: Slot) -> NonNull<Cell<K, V>> {
        let (chunk, place) = Self::locate(slot);
        // SAFETY: as in `address`. Chunks and the stride change only under the lock.
        unsafe {
            let first = self.chunks.get_unshared_unchecked(chunk);
            NonNull::new_unchecked(first.wrapping_byte_add(place * *self.stride.as_ptr()))
        }
    }

    /// # Safety
    /// As for [`Self::address`].
    #[inline(always)]
    pub(super) unsafe fn get_unchecked(&self, slot: Slot) -> &Cell<K, V> {
        // SAFETY: the caller's word.
        unsafe { self.address(slot).as_ref() }
    }

    /// The word before a cell, if the slots are wide.
    ///
    /// # Safety
    /// `cell` came from [`Self::address`], and its chunk stays while the result lives.
    #[inline(always)]
    pub(super) unsafe fn time(&self, cell: NonNull<Cell<K, V>>) -> Option<&AtomicU64> {
        // SAFETY: with this stride the cell is part of a `Wide`, which begins with the word.
        let time = || unsafe { cell.byte_sub(Self::TIME_TO_CELL).cast().as_ref() };
        (self.stride() != Self::NARROW).then(time)
    }

    /// Any slot number is allowed, with or without the lock.
    #[inline(always)]
    pub(super) fn prefetch(&self, slot: Slot) {
        let (chunk, place) = Self::locate(slot);
        prefetch(self.chunks.snapshot().get(chunk).wrapping_byte_add(place * self.stride()));
    }

    /// A chunk's allocation, and the distance from its start to the pointer that is kept.
    fn layout(&self, chunk: usize) -> (Layout, isize) {
        let (stride, slots) = (self.stride(), Self::slots_of(chunk).len());
        let alignment = align_of::<Wide<K, V>>().max(CHUNK_ALIGNMENT);
        let layout = Layout::from_size_align(slots * stride, alignment).expect("a slot fits");
        let first_cell = if stride == Self::NARROW { 0 } else { Self::TIME_TO_CELL };
        (layout, first_cell as isize - ((Self::CHUNK - slots) * stride) as isize)
    }

    /// # Safety
    /// The caller holds the shard's lock.
    pub(super) unsafe fn create_chunk(&self, chunk: usize) {
        let ((layout, offset), stride) = (self.layout(chunk), self.stride());
        self.chunks.get_or_set(chunk, || {
            // SAFETY: a header makes the size more than zero.
            let start = unsafe { alloc::alloc(layout) };
            if start.is_null() {
                alloc::handle_alloc_error(layout);
            }
            for at in (0..layout.size()).step_by(stride) {
                let entry = Entry { key: Part::empty(), value: Part::empty() };
                let cell = Cell::<K, V> { header: Header::default(), entry };
                // SAFETY: within the allocation, and aligned, as the stride is the type's size.
                unsafe {
                    if stride == Self::NARROW {
                        start.add(at).cast::<Cell<K, V>>().write(cell);
                    } else {
                        let wide = Wide { time: AtomicU64::new(0), cell };
                        start.add(at).cast::<Wide<K, V>>().write(wide);
                    }
                }
            }
            start.wrapping_offset(offset).cast()
        });
    }

    /// # Safety
    /// All of the chunk's slots are free, the caller holds the lock, and no [`Headers`] is alive.
    pub(super) unsafe fn free_chunk(&self, chunk: usize) {
        let first = self.chunks.take(chunk);
        if !first.is_null() {
            let (layout, offset) = self.layout(chunk);
            // SAFETY: undoes `create_chunk`, under the same stride; cells have no destructor.
            // Readers reach only slots that are not free, and the lock orders writers.
            unsafe { alloc::dealloc(first.cast::<u8>().wrapping_offset(-offset), layout) };
        }
    }
}

impl<K, V> Drop for Cells<K, V> {
    fn drop(&mut self) {
        for chunk in 0..self.chunks.snapshot().len() {
            // SAFETY: `&mut self` has outlived every use. What slots still hold is leaked.
            unsafe { self.free_chunk(chunk) };
        }
    }
}

/// The headers of a locked shard's slots.
pub(crate) struct Headers<'a, K, V>(&'a Entries<K, V>);

impl<'a, K, V> Headers<'a, K, V> {
    /// # Safety
    /// The caller holds the shard's lock, and frees no chunk, while the result lives.
    #[inline(always)]
    pub(super) unsafe fn new(entries: &'a Entries<K, V>) -> Self {
        Self(entries)
    }

    /// Where the slot is or would be, and its chunk's pointer, which is null if there is none.
    #[inline(always)]
    fn locate(&self, slot: Slot) -> (*mut Cell<K, V>, *mut Cell<K, V>) {
        let ((chunk, place), cells) = (Cells::<K, V>::locate(slot), &self.0.cells);
        // SAFETY: chunks and the stride change only under the lock, which is held.
        let (first, stride) = unsafe { (cells.chunks.get_unshared(chunk), *cells.stride.as_ptr()) };
        (first.wrapping_byte_add(place * stride), first)
    }

    /// Whether the slot exists, free or not.
    #[inline]
    pub(crate) fn has(&self, slot: Slot) -> bool {
        !self.locate(slot).1.is_null()
    }

    /// Panics unless the slot exists.
    #[inline(always)]
    fn address(&self, slot: Slot) -> NonNull<Cell<K, V>> {
        let (cell, chunk) = self.locate(slot);
        if chunk.is_null() {
            no_such_slot();
        }
        // SAFETY: it lies within the chunk, so it is not null.
        unsafe { NonNull::new_unchecked(cell) }
    }

    #[inline(always)]
    pub(crate) fn get(&self, slot: Slot) -> &'a Header {
        // SAFETY: the chunk exists, and none is freed during `'a`.
        &unsafe { self.address(slot).as_ref() }.header
    }

    /// The slot's word for a time, if it has one.
    #[inline(always)]
    pub(crate) fn time(&self, slot: Slot) -> Option<&'a AtomicU64> {
        // SAFETY: as in `get`.
        unsafe { self.0.cells.time(self.address(slot)) }
    }

    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, hash: u32) {
        prefetch(self.0.index.probe(hash).0.bucket());
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: Slot) {
        prefetch(self.locate(slot).0);
    }
}

/// Apart from its callers, which then need not load a message that they never print.
#[cold]
#[inline(never)]
fn no_such_slot() -> ! {
    panic!("the slot does not exist")
}

/// Asks the processor to fetch the line at `address`, which may be any address.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: SSE is enabled, and a prefetch neither faults nor changes memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch neither faults nor changes memory.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{address}]",
            address = in(reg) address,
            options(nostack, readonly, preserves_flags),
        );
    }
    let _ = address;
}
