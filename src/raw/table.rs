//! The shards together.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::index::Index;
use super::readers::{Counter, Reader, Readers};
use super::refs::{Reserved, Token, Unlinked};
use super::shard::Shard;
use super::slots::{Cell, Cells};
use super::writer::{Writer, WritersSide};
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

/// The number of the shard that an announcement is of.
#[inline(always)]
pub(super) fn shard_named(name: u64) -> usize {
    (name >> 32) as usize - 1
}

impl<K, V, S> Table<K, V, S> {
    pub(crate) fn new(shards: u32, state: impl Fn() -> S) -> Self {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        assert!(shards > 0);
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

    /// Goes by the top of the hash.
    #[inline(always)]
    pub(crate) fn shard_for(&self, hash: u64) -> usize {
        let shard = ((u128::from(hash) * self.shards() as u128) >> 64) as usize;
        // SAFETY: it is a fraction, below 1, of a number that `new` has found to be above 0.
        unsafe { std::hint::assert_unchecked(shard < self.shards()) };
        shard
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.readers.current()
    }

    pub(crate) fn total(&self, counter: Counter) -> u64 {
        self.readers.total(counter)
    }

    #[inline(always)]
    pub(crate) fn lock(&self, shard: usize) -> Writer<'_, K, V, S> {
        self.shard(shard).lock()
    }

    #[inline(always)]
    pub(crate) fn shard(&self, shard: usize) -> Shard<'_, K, V, S> {
        let entries = &self.entries[shard];
        // SAFETY: the two slices are equally long.
        let writers = unsafe { self.writers.get_unchecked(shard) };
        Shard { entries, writers, readers: &self.readers }
    }

    /// Whether a read has kept a retired entry from being dropped, and may have ended since.
    #[inline(always)]
    pub(crate) fn has_stalls(&self) -> bool {
        self.readers.has_stalls()
    }

    /// Visits the shards in which such a read has ended.
    pub(crate) fn take_ended_stalls(&self, mut visit: impl FnMut(usize)) {
        self.readers.take_ended_stalls(|name| match name {
            Some(name) => visit(shard_named(name)),
            None => (0..self.shards()).for_each(&mut visit),
        });
    }

    #[inline(always)]
    fn shard_with(&self, token: &Token) -> usize {
        token.shard_id.wrapping_sub(self.first_id) as usize
    }

    /// Panics unless the token is of this table.
    #[inline(always)]
    fn cell_of<'a>(&'a self, token: &'a Token) -> &'a Cell<K, V> {
        // SAFETY: the number is that of one of these shards, which outlive the borrow.
        unsafe { token.cell(self.entries[self.shard_with(token)].id) }
    }

    #[inline(always)]
    pub(crate) fn shard_of(&self, Unlinked(token): &Unlinked) -> usize {
        self.shard_with(token)
    }

    #[inline(always)]
    pub(crate) fn entry<'a>(&'a self, Unlinked(token): &'a Unlinked) -> (&'a K, &'a V) {
        let entry = &self.cell_of(token).entry;
        // SAFETY: the slot holds both, and only a call that consumes the token changes that.
        unsafe { (entry.key.get(), entry.value.get()) }
    }

    #[inline(always)]
    pub(crate) fn key<'a>(&'a self, Reserved(token): &'a Reserved) -> &'a K {
        // SAFETY: as in `entry`.
        unsafe { self.cell_of(token).entry.key.get() }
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
