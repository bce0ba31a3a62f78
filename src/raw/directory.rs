//! A growable list of heap blocks that never move, read without a lock.

use std::marker::PhantomData;
use std::{ptr, slice};

use crate::sync::Mutex;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// A type that a [`Directory`] allocates several of at a time.
pub(crate) trait Run: Default {
    /// How many make one block.
    const LEN: usize;
}

/// Maps block numbers to blocks of `T::LEN` elements. Outgrown pointer arrays are kept for readers
/// that may still be in them; together they are smaller than the current one.
#[repr(C)]
pub(crate) struct Directory<T: Run> {
    array: AtomicPtr<AtomicPtr<T>>,
    /// Never more than the length of `array`.
    len: AtomicUsize,
    /// Every array so far, the current one last. Whoever changes the directory holds this lock.
    arrays: Box<Mutex<Vec<Vec<AtomicPtr<T>>>>>,
    /// Any thread that shares the directory may create a block, use it or free it.
    _blocks: PhantomData<std::sync::RwLock<T>>,
}

impl<T: Run> Default for Directory<T> {
    fn default() -> Self {
        Self {
            array: AtomicPtr::new(ptr::dangling_mut()),
            len: AtomicUsize::new(0),
            arrays: Box::new(Mutex::new(Vec::new())),
            _blocks: PhantomData,
        }
    }
}

impl<T: Run> Directory<T> {
    /// The cells as they are now. Blocks created later may be missing from them.
    #[inline(always)]
    pub(super) fn snapshot(&self) -> Snapshot<'_, T> {
        // Acquire, twice: a length is stored after an array that has it, and that after its cells.
        let len = self.len.load(Acquire);
        let array = self.array.load(Acquire);
        // SAFETY: the array is at least as new as the length, arrays only grow and live as long as
        // the directory, and before there is one the pointer is aligned and the length zero.
        unsafe {
            std::hint::assert_unchecked(!array.is_null());
            Snapshot(slice::from_raw_parts(array, len))
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, block: usize) -> Option<&[T]> {
        self.snapshot().get(block)
    }

    /// # Safety
    /// The block's creation happens before this call, and it has not been freed since.
    #[inline(always)]
    pub(super) unsafe fn get_unchecked(&self, block: usize) -> &[T] {
        // SAFETY: the array that was current at the block's creation names it, as do all later
        // ones. Acquire, twice: as in `snapshot` and `Snapshot::get`.
        unsafe {
            let first = (*self.array.load(Acquire).add(block)).load(Acquire);
            std::hint::assert_unchecked(!first.is_null());
            slice::from_raw_parts(first, T::LEN)
        }
    }

    #[inline]
    pub(crate) fn get_or_create(&self, block: usize) -> &[T] {
        self.get(block).unwrap_or_else(|| self.create(block))
    }

    #[cold]
    fn create(&self, block: usize) -> &[T] {
        let mut arrays = self.arrays.lock();
        let current = arrays.last().map_or(&[][..], Vec::as_slice);
        if block >= current.len() {
            // Relaxed: cells change only under the lock that is held.
            let copy =
                |at| current.get(at).map_or(ptr::null_mut(), |c: &AtomicPtr<T>| c.load(Relaxed));
            let len = (block + 1).next_power_of_two();
            let grown: Vec<_> = (0..len).map(|at| AtomicPtr::new(copy(at))).collect();
            let address = grown.as_ptr().cast_mut();
            arrays.push(grown);
            // Release, twice: the cells before the array, and the array before its length.
            self.array.store(address, Release);
            self.len.store(len, Release);
        }
        let cell = &arrays[arrays.len() - 1][block];
        // Relaxed: as above.
        let mut first = cell.load(Relaxed);
        if first.is_null() {
            let elements: Box<[T]> = (0..T::LEN).map(|_| T::default()).collect();
            first = Box::into_raw(elements).cast();
            // Release: publishes the elements.
            cell.store(first, Release);
        }
        // SAFETY: as in `Snapshot::get`.
        unsafe { slice::from_raw_parts(first, T::LEN) }
    }

    /// The blocks that exist, in order.
    #[inline]
    pub(super) fn blocks(&self) -> impl Iterator<Item = &[T]> {
        let snapshot = self.snapshot();
        (0..snapshot.0.len()).filter_map(move |block| snapshot.get(block))
    }

    /// # Safety
    /// Every use of the block happens before this call, and every later request for it after,
    /// through a new snapshot.
    pub(super) unsafe fn free(&self, block: usize) {
        let arrays = self.arrays.lock();
        let Some(cell) = arrays.last().and_then(|array| array.get(block)) else { return };
        // Relaxed: the caller orders this against every use.
        let first = cell.swap(ptr::null_mut(), Relaxed);
        // SAFETY: the cell owned the block, which nobody uses.
        unsafe { drop_block(first) };
    }
}

pub(super) struct Snapshot<'a, T>(&'a [AtomicPtr<T>]);

impl<'a, T: Run> Snapshot<'a, T> {
    /// The block's address, or null.
    #[inline(always)]
    pub(super) fn address(&self, block: usize) -> *const T {
        // Acquire: the block's elements are initialised.
        self.0.get(block).map_or(ptr::null_mut(), |cell| cell.load(Acquire))
    }

    #[inline(always)]
    pub(super) fn get(&self, block: usize) -> Option<&'a [T]> {
        let first = self.address(block);
        // SAFETY: a non-null cell points at `T::LEN` elements, and whoever calls `free` has ruled
        // out this use.
        (!first.is_null()).then(|| unsafe { slice::from_raw_parts(first, T::LEN) })
    }
}

/// # Safety
/// `first` is null, or came from `create` and is never used again.
unsafe fn drop_block<T: Run>(first: *mut T) {
    if !first.is_null() {
        // SAFETY: `create` leaked a box of exactly this length.
        drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(first, T::LEN)) });
    }
}

impl<T: Run> Drop for Directory<T> {
    fn drop(&mut self) {
        for cell in self.arrays.lock().last().into_iter().flatten() {
            // SAFETY: the current array owns each block once, and no borrow outlives `self`.
            // Relaxed: `&mut self` excludes other threads.
            unsafe { drop_block(cell.load(Relaxed)) };
        }
    }
}
