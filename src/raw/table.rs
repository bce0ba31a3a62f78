//! The shards together, and the reader's side of one.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ptr::NonNull;

use crossbeam_utils::CachePadded;

use super::bucket::{NO_SLOT, tag_of};
use super::index::Index;
use super::readers::{Announcement, Counter, Reader, Readers};
use super::slots::{Cell, Cells, Header, prefetch};
use super::writer::{Ledger, Writer};
use crate::panics::FirstPanic;
use crate::policy::Slot;
use crate::sync::Mutex;

/// Shards of entries, each with a lock for its writers that also guards a state `S`.
pub(crate) struct Table<K, V, S> {
    /// Read by every lookup, and so kept apart from the ledgers, which writers change.
    entries: Box<[Entries<K, V>]>,
    ledgers: Box<[CachePadded<Mutex<Ledger<S>>>]>,
    readers: Readers,
}

/// What the first likely cell says of a key.
pub(crate) enum Glance<'a, K, V> {
    Found(Pinned<'a, K, V>),
    Absent,
    /// Only [`Table::find`] can tell.
    Unsure,
}

/// The readers' side of one shard, in one cache line.
#[repr(C, align(64))]
pub(super) struct Entries<K, V> {
    /// The high half of every announcement of this shard's slots. Not zero.
    pub(super) name: u64,
    pub(super) index: Index,
    pub(super) cells: Cells<K, V>,
}

impl<K, V, S> Table<K, V, S> {
    pub(crate) fn new(shards: u32, state: impl Fn() -> S) -> Self {
        let entries = |number: u32| Entries {
            name: u64::from(number) << 32,
            index: Index::default(),
            cells: Cells::new(),
        };
        let ledger = |_| CachePadded::new(Mutex::new(Ledger::new(state())));
        Self {
            entries: (1..=shards).map(entries).collect(),
            ledgers: (1..=shards).map(ledger).collect(),
            readers: Readers::default(),
        }
    }

    #[inline]
    pub(crate) fn shards(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.readers.current()
    }

    /// The calling thread's record, if it already has one.
    #[inline]
    pub(crate) fn enrolled_reader(&self) -> Option<Reader<'_>> {
        self.readers.enrolled()
    }

    pub(crate) fn total(&self, counter: Counter) -> u64 {
        self.readers.total(counter)
    }

    /// Fetches the lines that every write needs, which another core may have had last.
    #[inline(always)]
    pub(crate) fn prefetch_ledger(&self, shard: usize) {
        let ledger = self.ledgers.as_ptr().wrapping_add(shard).cast::<[u8; 64]>();
        (0..3).for_each(|line| prefetch(ledger.wrapping_add(line)));
    }

    #[inline]
    pub(crate) fn lock(&self, shard: usize) -> Writer<'_, K, V, S> {
        Writer::new(&self.entries[shard], &self.ledgers[shard], &self.readers)
    }

    /// [`Self::find`] for the usual case, in straight-line code that calls nothing.
    #[inline(always)]
    pub(crate) fn glance<'a, Q>(
        &'a self,
        reader: impl FnOnce() -> Option<Reader<'a>>,
        shard: usize,
        hash: u32,
        key: &Q,
    ) -> Glance<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let entries = &self.entries[shard];
        let Some((probe, shape)) = entries.index.probe(hash) else { return Glance::Absent };
        let bucket = probe.bucket();
        let Some(lane) = bucket.matching(tag_of(hash)).next() else {
            let absent = bucket.overflow(tag_of(hash)) == 0 && entries.index.shape() == shape;
            return if absent { Glance::Absent } else { Glance::Unsure };
        };
        let slot = bucket.slot(lane);
        if slot != NO_SLOT
            && let Some(reader) = reader().filter(|reader| reader.belongs_to(&self.readers))
            && let Some(announcement) = reader.try_announce(entries.name | u64::from(slot))
            && bucket.slot(lane) == slot
        {
            // SAFETY: announced and then seen in a cell, with Acquire.
            let pinned = unsafe { Pinned::new(entries, slot, announcement) };
            if pinned.key().borrow() == key {
                return Glance::Found(pinned);
            }
        }
        std::hint::cold_path();
        Glance::Unsure
    }

    /// Finds `key` without a lock. A key that stays linked is never missed.
    #[inline(always)]
    pub(crate) fn find<'a, Q>(
        &'a self,
        reader: Reader<'a>,
        shard: usize,
        hash: u32,
        key: &Q,
    ) -> Option<Pinned<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        match self.glance(|| Some(reader), shard, hash, key) {
            Glance::Found(entry) => Some(entry),
            Glance::Absent => None,
            Glance::Unsure => self.search(reader, shard, hash, key),
        }
    }

    /// [`Self::find`] without the glance.
    #[inline(never)]
    pub(crate) fn search<'a, Q>(
        &'a self,
        reader: Reader<'a>,
        shard: usize,
        hash: u32,
        key: &Q,
    ) -> Option<Pinned<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        assert!(reader.belongs_to(&self.readers));
        let entries = &self.entries[shard];
        'again: loop {
            let (mut probe, shape) = entries.index.probe(hash)?;
            loop {
                let bucket = probe.bucket();
                for lane in bucket.matching(tag_of(hash)) {
                    let slot = bucket.slot(lane);
                    if slot == NO_SLOT {
                        continue;
                    }
                    let announcement = reader.announce(entries.name | u64::from(slot));
                    if bucket.slot(lane) != slot {
                        // Overwritten, removed or moved by a split: the key may still be there.
                        std::hint::cold_path();
                        continue 'again;
                    }
                    // SAFETY: announced and then seen in a cell, with Acquire.
                    let pinned = unsafe { Pinned::new(entries, slot, announcement) };
                    if pinned.key().borrow() == key {
                        return Some(pinned);
                    }
                }
                if bucket.overflow(tag_of(hash)) == 0 || probe.advance().is_none() {
                    break;
                }
            }
            // A split erases entries only after it has changed the shape.
            if entries.index.shape() == shape {
                return None;
            }
        }
    }
}

impl<K, V, S> Drop for Table<K, V, S> {
    fn drop(&mut self) {
        if !std::mem::needs_drop::<(K, V)>() {
            return;
        }
        let mut panic = FirstPanic::default();
        for (entries, ledger) in self.entries.iter().zip(&self.ledgers) {
            let retired = ledger.lock().take_retired();
            for slot in entries.index.slots().chain(retired) {
                // SAFETY: linked and retired slots hold entries and are listed once each, and
                // `&mut self` has outlived every borrow.
                let entry = unsafe { entries.cells.get_unchecked(slot).take() };
                panic.drop_entry(entry);
            }
        }
        panic.resume();
    }
}

/// An entry that stays readable, whatever writers do, until this is dropped.
pub(crate) struct Pinned<'a, K, V> {
    /// Not a reference, which would have to stay valid to the end of a call that drops the pin.
    cell: NonNull<Cell<K, V>>,
    slot: Slot,
    _announcement: Announcement<'a>,
    _borrow: PhantomData<&'a Entries<K, V>>,
}

impl<'a, K, V> Pinned<'a, K, V> {
    /// # Safety
    /// `announcement` names `slot` of `entries`, and the slot was seen linked after it was made.
    #[inline]
    pub(super) unsafe fn new(
        entries: &'a Entries<K, V>,
        slot: Slot,
        announcement: Announcement<'a>,
    ) -> Self {
        // SAFETY: such a slot does not become free while the announcement lasts.
        let cell = unsafe { entries.cells.get_unchecked(slot) };
        Self { cell: cell.into(), slot, _announcement: announcement, _borrow: PhantomData }
    }

    #[inline]
    fn cell(&self) -> &Cell<K, V> {
        // SAFETY: a chunk is freed only when all its slots are free, and this one is not.
        unsafe { self.cell.as_ref() }
    }

    #[inline]
    pub(crate) fn slot(&self) -> Slot {
        self.slot
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        &self.cell().header
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the announcement keeps the entry, and the borrow ends before it does.
        unsafe { &self.cell().entry().0 }
    }

    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: as in `key`.
        unsafe { &self.cell().entry().1 }
    }
}

#[cfg(farsight_loom)]
impl<K, V> Drop for Pinned<'_, K, V> {
    fn drop(&mut self) {
        self.cell().end_borrow();
    }
}
