//! What keeps a slot readable outside the lock: a reader's announcement, or an owner's token.
//!
//! Tokens borrow nothing, so they can wait in a queue or travel with a task. Each names its shard
//! by a number that no other shard in the process ever has, and is checked against it on use. One
//! that is dropped leaks its slot.

use std::mem::needs_drop;
use std::ptr::NonNull;

use super::header::Header;
use super::readers::Announcement;
use super::slots::Cell;
use super::table::{Entries, shard_named};
use crate::policy::Slot;
use crate::sync::atomic::AtomicU64;

/// A slot that is not free, and stays so until this is handed back to its shard.
pub(super) struct Token {
    pub(super) shard_id: u64,
    pub(super) slot: Slot,
    /// Of the shard's own type of cell, and so used only once `shard_id` is checked.
    pub(super) cell: NonNull<()>,
}

// SAFETY: a token reaches its cell only through the table, whose own bounds then apply.
unsafe impl Send for Token {}
// SAFETY: as above.
unsafe impl Sync for Token {}

/// An entry that is not in the index: it has left, or has yet to enter.
#[must_use]
pub(crate) struct Unlinked(pub(super) Token);

/// One of the two tokens of a slot that holds only a key. Either can read the key, and it takes
/// both to fill the slot or give it up.
#[must_use]
pub(crate) struct Reserved(pub(super) Token);

impl Reserved {
    #[inline(always)]
    pub(crate) fn slot(&self) -> Slot {
        self.0.slot
    }
}

impl Unlinked {
    #[inline(always)]
    pub(crate) fn slot(&self) -> Slot {
        self.0.slot
    }
}

impl Token {
    /// Panics unless the token is of the shard with this number.
    ///
    /// # Safety
    /// That shard has cells of this type, and outlives the result.
    #[inline(always)]
    pub(super) unsafe fn cell<K, V>(&self, shard_id: u64) -> &Cell<K, V> {
        if self.shard_id != shard_id {
            foreign_token();
        }
        // SAFETY: that shard made the token from one of its cells, whose chunk stays while the
        // slot is not free.
        unsafe { self.cell.cast().as_ref() }
    }
}

#[cold]
#[inline(never)]
fn foreign_token() -> ! {
    panic!("the token is of another shard")
}

/// A key that stays readable, whatever writers do, until this is dropped.
pub(crate) struct KeyRef<'a, K, V> {
    /// Not a reference, which would have to stay valid to the end of a call that drops this.
    cell: NonNull<Cell<K, V>>,
    entries: &'a Entries<K, V>,
    announcement: Announcement<'a>,
}

impl<'a, K, V> KeyRef<'a, K, V> {
    /// # Safety
    /// `announcement` names `slot` of `entries`, and after it was made the slot was seen in a cell,
    /// or under the lock was seen reserved.
    #[inline(always)]
    pub(super) unsafe fn new(
        entries: &'a Entries<K, V>,
        slot: Slot,
        announcement: Announcement<'a>,
    ) -> Self {
        // SAFETY: such a slot does not become free while the announcement lasts.
        Self { cell: unsafe { entries.cells.address(slot) }, entries, announcement }
    }

    #[inline(always)]
    fn cell(&self) -> &Cell<K, V> {
        // SAFETY: a chunk is freed only when all its slots are free, and this one is not.
        unsafe { self.cell.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the announcement keeps the key, and the borrow ends before it does.
        unsafe { self.cell().entry.key.get() }
    }
}

/// An entry that stays readable, whatever writers do, until this is dropped. Meanwhile its slot
/// number names no other entry.
pub(crate) struct EntryRef<'a, K, V> {
    key: KeyRef<'a, K, V>,
    slot: Slot,
}

impl<'a, K, V> EntryRef<'a, K, V> {
    /// # Safety
    /// `announcement` names `slot` of `entries`, and the slot was seen linked after it was made.
    #[inline(always)]
    pub(super) unsafe fn new(
        entries: &'a Entries<K, V>,
        slot: Slot,
        announcement: Announcement<'a>,
    ) -> Self {
        // SAFETY: the caller's word.
        Self { key: unsafe { KeyRef::new(entries, slot, announcement) }, slot }
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> Slot {
        self.slot
    }

    /// The shard and the slot, from the announcement, so that a hit need not keep them in registers.
    #[inline(always)]
    pub(crate) fn whereabouts(&self) -> (usize, Slot) {
        let name = self.key.announcement.name();
        (shard_named(name), name as Slot)
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> &Header {
        &self.key.cell().header
    }

    /// The slot's word for a time, if it has one.
    #[inline(always)]
    pub(crate) fn time(&self) -> Option<&AtomicU64> {
        // SAFETY: the address is of these cells, and the announcement keeps its chunk.
        unsafe { self.key.entries.cells.time(self.key.cell) }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        self.key.key()
    }

    /// If key and value both look like handles, as a `String` and an `Arc` do, lets what the value
    /// points at arrive while the key is compared.
    #[inline(always)]
    pub(super) fn prefetch_value(&self) {
        let is_handle = needs_drop::<V>() && (8..=16).contains(&size_of::<V>());
        if is_handle && needs_drop::<K>() {
            #[cfg(all(target_arch = "x86_64", not(miri), not(farsight_loom)))]
            // SAFETY: the value has eight bytes. In assembly it does not matter if they are padding
            // or are being changed, and a prefetch of any address neither faults nor changes memory.
            unsafe {
                std::arch::asm!(
                    "mov {word}, [{value}]",
                    "prefetcht0 [{word}]",
                    value = in(reg) std::ptr::from_ref(self.value()),
                    word = out(reg) _,
                    options(nostack, readonly, preserves_flags),
                );
            }
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: a linked slot has a value, which the announcement keeps.
        unsafe { self.key.cell().entry.value.get() }
    }
}

#[cfg(farsight_loom)]
impl<K, V> Drop for KeyRef<'_, K, V> {
    fn drop(&mut self) {
        self.cell().entry.key.end_borrow();
    }
}

#[cfg(farsight_loom)]
impl<K, V> Drop for EntryRef<'_, K, V> {
    fn drop(&mut self) {
        self.key.cell().entry.value.end_borrow();
    }
}
