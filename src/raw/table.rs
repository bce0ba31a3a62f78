//! The shards together, and the reader's side of one.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use equivalent::Equivalent;

use super::bucket::{NO_SLOT, tag_of};
use super::index::Index;
use super::readers::{Counter, Reader, Readers};
use super::refs::{EntryRef, Reserved, Token, Unlinked};
use super::slots::{Cells, prefetch};
use super::writer::{Writer, WritersSide};
use crate::hint::cold_path;
use crate::panics::FirstPanic;

/// Shards of entries, each with a lock for its writers that also guards a state `S`.
pub(crate) struct Table<K, V, S> {
    /// Read by every lookup, and so kept apart from what writers change.
    entries: Box<[Entries<K, V>]>,
    writers: Box<[CachePadded<WritersSide<S>>]>,
    pub(super) readers: Readers,
    /// The first shard's `id`. The others' follow.
    first_id: u64,
}

pub(crate) enum Probed<'a, K, V> {
    Found(EntryRef<'a, K, V>),
    Absent,
    /// Only [`Table::find`] can tell.
    Unsure,
}

/// The readers' side of one shard. What a lookup needs is in the first cache line.
#[repr(C, align(64))]
pub(super) struct Entries<K, V> {
    /// The high half of every announcement of this shard's slots. Not zero.
    pub(super) name: u64,
    pub(super) cells: Cells<K, V>,
    pub(super) index: Index,
    /// Unique in the process.
    pub(super) id: u64,
}

impl<K, V, S> Table<K, V, S> {
    pub(crate) fn new(shards: u32, state: impl Fn() -> S) -> Self {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        // Relaxed: only uniqueness matters.
        let first_id = ISSUED.fetch_add(shards.into(), Relaxed);
        let entries = |number: u64| Entries {
            name: (number + 1) << 32,
            cells: Cells::new(),
            index: Index::default(),
            id: first_id + number,
        };
        Self {
            entries: (0..shards.into()).map(entries).collect(),
            writers: (0..shards).map(|_| WritersSide::new(state()).into()).collect(),
            readers: Readers::default(),
            first_id,
        }
    }

    #[inline(always)]
    pub(crate) fn shards(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.readers.current()
    }

    /// The calling thread's record, if it has one already.
    #[inline(always)]
    pub(crate) fn enrolled_reader(&self) -> Option<Reader<'_>> {
        self.readers.enrolled()
    }

    /// Compare with [`Writer::changes`].
    #[inline(always)]
    pub(crate) fn changes(&self, shard: usize) -> u64 {
        self.writers[shard].changes()
    }

    pub(crate) fn total(&self, counter: Counter) -> u64 {
        self.readers.total(counter)
    }

    #[inline(always)]
    pub(crate) fn lock(&self, shard: usize) -> Writer<'_, K, V, S> {
        Writer::new(&self.entries[shard], &self.writers[shard], &self.readers)
    }

    /// Whether a read has kept a retired entry from being dropped, and may have ended since.
    #[inline(always)]
    pub(crate) fn has_stalls(&self) -> bool {
        self.readers.has_stalls()
    }

    /// Visits the shards in which such a read has ended.
    pub(crate) fn take_ended_stalls(&self, mut visit: impl FnMut(usize)) {
        self.readers.take_ended_stalls(|name| match name {
            Some(name) => visit((name >> 32) as usize - 1),
            None => (0..self.shards()).for_each(&mut visit),
        });
    }

    /// Fetches the lines that every write needs, which another core may have had last.
    #[inline(always)]
    pub(crate) fn prefetch_ledger(&self, shard: usize) {
        let ledger = self.writers.as_ptr().wrapping_add(shard).cast::<[u8; 64]>();
        (0..3).for_each(|line| prefetch(ledger.wrapping_add(line)));
    }

    /// Fetches the first of a lookup's two lines.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, shard: usize, hash: u32) {
        prefetch(self.entries[shard].index.probe(hash).0.bucket());
    }

    /// Fetches the second, which the first names.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, shard: usize, hash: u32) {
        let entries = &self.entries[shard];
        let bucket = entries.index.probe(hash).0.bucket();
        if let Some(lane) = bucket.matching(tag_of(hash)).next() {
            entries.cells.prefetch(bucket.slot(lane));
        }
    }

    /// Looks at the first likely cell, which nearly always settles it, in straight-line code.
    #[inline(always)]
    pub(crate) fn probe_once<'a, Q: Equivalent<K> + ?Sized>(
        &'a self,
        reader: impl FnOnce() -> Option<Reader<'a>>,
        shard: usize,
        hash: u32,
        key: &Q,
    ) -> Probed<'a, K, V> {
        let entries = &self.entries[shard];
        let (probe, shape) = entries.index.probe(hash);
        let bucket = probe.bucket();
        if let Some(lane) = bucket.matching(tag_of(hash)).next() {
            let slot = bucket.slot(lane);
            if slot != NO_SLOT
                && let Some(reader) = reader().filter(|reader| reader.belongs_to(&self.readers))
                && let Some(announcement) = reader.try_announce(entries.name | u64::from(slot))
                && bucket.slot(lane) == slot
            {
                // SAFETY: announced and then seen in a cell, with Acquire.
                let entry = unsafe { EntryRef::new(entries, slot, announcement) };
                if key.equivalent(entry.key()) {
                    return Probed::Found(entry);
                }
            }
        } else if bucket.overflow(tag_of(hash)) == 0 && entries.index.shape() == shape {
            return Probed::Absent;
        }
        cold_path();
        Probed::Unsure
    }

    /// Finds `key` without a lock. A key that stays linked is never missed.
    #[inline(never)]
    pub(crate) fn find<Q>(&self, shard: usize, hash: u32, key: &Q) -> Option<EntryRef<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let entries = &self.entries[shard];
        'again: loop {
            let (mut probe, shape) = entries.index.probe(hash);
            loop {
                let bucket = probe.bucket();
                for lane in bucket.matching(tag_of(hash)) {
                    let slot = bucket.slot(lane);
                    if slot == NO_SLOT {
                        continue;
                    }
                    let announcement = self.reader().announce(entries.name | u64::from(slot));
                    if bucket.slot(lane) != slot {
                        // Overwritten, removed or moved by a split: the key may still be there.
                        cold_path();
                        continue 'again;
                    }
                    // SAFETY: announced and then seen in a cell, with Acquire.
                    let entry = unsafe { EntryRef::new(entries, slot, announcement) };
                    if key.equivalent(entry.key()) {
                        return Some(entry);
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

    #[inline(always)]
    fn shard_with(&self, token: &Token) -> usize {
        token.shard_id.wrapping_sub(self.first_id) as usize
    }

    #[inline(always)]
    pub(crate) fn shard_of(&self, Unlinked(token): &Unlinked) -> usize {
        self.shard_with(token)
    }

    #[inline(always)]
    pub(crate) fn entry<'a>(&'a self, Unlinked(token): &'a Unlinked) -> (&'a K, &'a V) {
        let entry = &self.entries[self.shard_with(token)].cell_of(token).entry;
        // SAFETY: the slot holds both, and only a call that consumes the token changes that.
        unsafe { (entry.key.get(), entry.value.get()) }
    }

    #[inline(always)]
    pub(crate) fn key<'a>(&'a self, Reserved(token): &'a Reserved) -> &'a K {
        // SAFETY: as in `entry`.
        unsafe { self.entries[self.shard_with(token)].cell_of(token).entry.key.get() }
    }
}

impl<K, V, S> Drop for Table<K, V, S> {
    fn drop(&mut self) {
        if !std::mem::needs_drop::<(K, V)>() {
            return;
        }
        let mut panic = FirstPanic::default();
        for (entries, writers) in self.entries.iter().zip(&self.writers) {
            let retired = writers.take_retired();
            for slot in entries.index.slots().chain(retired) {
                // SAFETY: linked and retired slots are listed once each, and `&mut self` has
                // outlived every borrow.
                panic.drop_entry(unsafe { entries.take(slot) });
            }
        }
        panic.resume();
    }
}
