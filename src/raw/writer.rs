//! The locked side of one shard: moves slots between their states.
//!
//! Slot numbers from the caller are not trusted. One is linked only if the index says so.

use std::mem::{needs_drop, take};

use super::index::Place;
use super::readers::Readers;
use super::slots::{Cell, Cells, Headers};
use super::table::{Entries, Pinned};
use super::walk::{Step, Walk};
use crate::policy::{HASH_BITS, Slot};
use crate::sync::{Mutex, MutexGuard};

/// Leaves the top bit of a slot number to the policies, and keeps clear of the empty cell's mark.
const MAX_SLOTS: usize = 1 << 31;

/// What the shard's lock guards.
#[repr(C)]
pub(super) struct Ledger<S> {
    linked: usize,
    free: Vec<Slot>,
    retired: Vec<Slot>,
    state: S,
    /// The number of chunks that exist or are listed in `freed_chunks`.
    chunks: usize,
    freed_chunks: Vec<usize>,
    /// The free slots that the last `trim` had to leave.
    untrimmed: usize,
}

impl<S> Ledger<S> {
    pub(super) fn new(state: S) -> Self {
        let (free, retired, freed_chunks) = Default::default();
        Self { linked: 0, free, retired, state, chunks: 0, freed_chunks, untrimmed: 0 }
    }

    pub(super) fn take_retired(&mut self) -> Vec<Slot> {
        take(&mut self.retired)
    }
}

/// An entry that has left the index. It stays readable, with or without the lock, until it is
/// handed to [`Writer::retire`]; otherwise it leaks.
#[must_use]
pub(crate) struct Unlinked<'a, K, V> {
    entries: &'a Entries<K, V>,
    slot: Slot,
}

impl<K, V> Unlinked<'_, K, V> {
    pub(crate) fn slot(&self) -> Slot {
        self.slot
    }

    pub(crate) fn entry(&self) -> &(K, V) {
        // SAFETY: only `retire`, which consumes this token, leads to the slot's being freed.
        unsafe { self.entries.cells.get_unchecked(self.slot).entry() }
    }
}

pub(crate) struct Writer<'a, K, V, S> {
    entries: &'a Entries<K, V>,
    readers: &'a Readers,
    ledger: MutexGuard<'a, Ledger<S>>,
}

impl<'a, K, V, S> Writer<'a, K, V, S> {
    #[inline]
    pub(super) fn new(
        entries: &'a Entries<K, V>,
        ledger: &'a Mutex<Ledger<S>>,
        readers: &'a Readers,
    ) -> Self {
        Self { entries, readers, ledger: ledger.lock() }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.ledger.linked
    }

    #[inline]
    pub(crate) fn retired(&self) -> &[Slot] {
        &self.ledger.retired
    }

    #[inline]
    pub(crate) fn state(&self) -> &S {
        &self.ledger.state
    }

    #[inline]
    pub(crate) fn state_mut(&mut self) -> &mut S {
        &mut self.ledger.state
    }

    #[inline]
    pub(crate) fn headers(&self) -> Headers<'_, K, V> {
        // SAFETY: the result borrows this guard, and `trim` needs it exclusively.
        unsafe { self.entries.cells.headers(&self.entries.index) }
    }

    #[inline]
    pub(crate) fn parts(&mut self) -> (&mut S, Headers<'_, K, V>) {
        // SAFETY: as in `headers`.
        (&mut self.ledger.state, unsafe { self.entries.cells.headers(&self.entries.index) })
    }

    #[inline]
    pub(crate) fn links(&self, hash: u32, slot: Slot) -> bool {
        self.entries.index.place(hash, move |found| found == slot).is_some()
    }

    #[inline(always)]
    pub(crate) fn links_hash(&self, hash: u32) -> bool {
        let hash_of = self.hash_of_linked();
        self.entries.index.place(hash, move |slot| hash_of(slot) == hash).is_some()
    }

    /// For the index's slow paths. It loads nothing until it is called.
    #[inline(always)]
    fn hash_of_linked(&self) -> impl Fn(Slot) -> u32 + use<'_, 'a, K, V, S> {
        let entries = self.entries;
        // SAFETY: the closure borrows this guard, and `trim` needs it exclusively.
        move |slot| unsafe { entries.cells.headers(&entries.index) }.get(slot).hash()
    }

    /// Panics unless `slot` is linked.
    #[inline(always)]
    fn place(&self, hash: u32, slot: Slot) -> Place<'a> {
        self.entries.index.place(hash, move |found| found == slot).expect("the slot is linked")
    }

    /// Pins a linked slot.
    pub(crate) fn pin(&self, slot: Slot) -> Pinned<'a, K, V> {
        let announcement = self.readers.current().announce(self.entries.name | u64::from(slot));
        self.place(self.headers().get(slot).hash(), slot);
        // SAFETY: announced and then seen in a cell.
        unsafe { Pinned::new(self.entries, slot, announcement) }
    }

    pub(crate) fn step(&self, walk: &mut Walk) -> Step {
        walk.step(&self.entries.index)
    }

    /// The slot that the next `link` or `replace` fills, unless slots are reclaimed before it.
    #[inline]
    pub(crate) fn next_slot(&mut self) -> Slot {
        match self.ledger.free.last() {
            Some(&slot) => slot,
            None => self.add_chunk(),
        }
    }

    #[cold]
    fn add_chunk(&mut self) -> Slot {
        let ledger = &mut *self.ledger;
        let chunk = ledger.freed_chunks.pop().unwrap_or(ledger.chunks);
        let slots = chunk * Cells::<K, V>::CHUNK..(chunk + 1) * Cells::<K, V>::CHUNK;
        assert!(slots.end <= MAX_SLOTS, "one shard holds at most {MAX_SLOTS} entries");
        self.entries.cells.create_chunk(chunk);
        ledger.chunks = ledger.chunks.max(chunk + 1);
        ledger.free.extend(slots.clone().rev().map(|slot| slot as Slot));
        slots.start as Slot
    }

    #[inline(always)]
    fn fill(&mut self, key: K, value: V) -> (Slot, &'a Cell<K, V>) {
        let slot = self.next_slot();
        self.ledger.free.pop();
        // SAFETY: the slot comes off the free list, under the lock.
        unsafe {
            let cell = self.entries.cells.get_unchecked(slot);
            cell.put(key, value);
            (slot, cell)
        }
    }

    /// Publishes a new entry.
    #[inline(always)]
    pub(crate) fn link(&mut self, hash: u32, timed: bool, key: K, value: V) -> Slot {
        let hash = hash & ((1 << HASH_BITS) - 1);
        self.entries.index.reserve(self.len() + 1, self.hash_of_linked());
        let (slot, cell) = self.fill(key, value);
        cell.header.reset(hash, timed, 0);
        self.entries.index.add(hash, slot);
        self.ledger.linked += 1;
        slot
    }

    /// Puts a new entry in the cell of `old`, in one step, with its hash, counter and link. Gives
    /// the entry back if `old` is not linked under `hash`.
    #[inline(always)]
    pub(crate) fn replace(
        &mut self,
        hash: u32,
        old: Slot,
        timed: bool,
        key: K,
        value: V,
    ) -> Result<(Slot, Unlinked<'a, K, V>), (K, V)> {
        let Some(place) = self.entries.index.place(hash, move |found| found == old) else {
            return Err((key, value));
        };
        let (slot, cell) = self.fill(key, value);
        // SAFETY: a linked slot is not free.
        let before = &unsafe { self.entries.cells.get_unchecked(old) }.header;
        cell.header.reset(before.hash(), timed, before.uses());
        cell.header.set_link(before.link());
        place.redirect(slot);
        Ok((slot, Unlinked { entries: self.entries, slot: old }))
    }

    #[inline(always)]
    pub(crate) fn unlink(&mut self, slot: Slot) -> Unlinked<'a, K, V> {
        let hash = self.headers().get(slot).hash();
        self.entries.index.vacate(hash, self.place(hash, slot));
        self.ledger.linked -= 1;
        Unlinked { entries: self.entries, slot }
    }

    #[inline(always)]
    pub(crate) fn retire(&mut self, entry: Unlinked<'a, K, V>) {
        assert!(std::ptr::eq(entry.entries, self.entries), "the entry is of this shard");
        #[cfg(farsight_loom)]
        // SAFETY: an unlinked slot is not free.
        unsafe { self.entries.cells.get_unchecked(entry.slot) }.end_borrow();
        self.ledger.retired.push(entry.slot);
    }

    /// Frees the retired slots that nobody announces. Entries that need dropping go to `garbage`,
    /// for the caller to drop once it has released the lock.
    pub(crate) fn reclaim(&mut self, garbage: &mut Vec<(K, V)>) {
        let Ledger { retired, free, .. } = &mut *self.ledger;
        let mut kept = 0;
        self.readers.scan(|announced| {
            if announced >> 32 == self.entries.name >> 32
                && let Some(at) = retired[kept..].iter().position(|&s| s == announced as Slot)
            {
                retired.swap(kept, kept + at);
                kept += 1;
            }
        });
        if needs_drop::<(K, V)>() || cfg!(farsight_loom) {
            for slot in retired.drain(kept..) {
                // SAFETY: the slot left the index before the scan, which found it unannounced.
                garbage.push(unsafe { self.entries.cells.get_unchecked(slot).take() });
                free.push(slot);
            }
        } else {
            free.extend_from_slice(&retired[kept..]);
            retired.truncate(kept);
        }
    }

    /// Returns to the allocator every chunk whose slots are all free, if enough slots have become
    /// free to repay looking at them all.
    pub(crate) fn trim(&mut self) {
        let Ledger { linked, free, untrimmed, .. } = &mut *self.ledger;
        *untrimmed = free.len().min(*untrimmed);
        if *linked > 0 && free.len() - *untrimmed <= *linked / 2 + *untrimmed / 64 {
            return;
        }
        let chunk_of = |slot: Slot| slot as usize / Cells::<K, V>::CHUNK;
        let ledger = &mut *self.ledger;
        let mut free_in = vec![0; ledger.chunks];
        ledger.free.iter().for_each(|&slot| free_in[chunk_of(slot)] += 1);
        let is_empty = |chunk: usize| free_in[chunk] == Cells::<K, V>::CHUNK;
        ledger.free.retain(|&slot| !is_empty(chunk_of(slot)));
        for chunk in (0..ledger.chunks).filter(|&chunk| is_empty(chunk)) {
            // SAFETY: the free list named each of its slots, and names none now. `&mut self`
            // excludes any `Headers`.
            unsafe { self.entries.cells.free_chunk(chunk) };
            ledger.freed_chunks.push(chunk);
        }
        // Low numbers are reused first, since the policies keep arrays by slot number.
        ledger.freed_chunks.sort_unstable_by(|a, b| b.cmp(a));
        ledger.untrimmed = ledger.free.len();
        ledger.free.shrink_to_fit();
        ledger.retired.shrink_to_fit();
    }

    /// Asserts that each slot is in exactly one state, and lists the linked ones. No
    /// [`Unlinked`] may be alive.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn validate(&self) -> Vec<Slot> {
        self.entries.index.validate(|slot| self.headers().get(slot).hash());
        let linked: Vec<_> = self.entries.index.slots().collect();
        assert_eq!(linked.len(), self.len());
        let mut all = [&linked[..], &self.ledger.free, &self.ledger.retired].concat();
        all.sort_unstable();
        let exists =
            |slot: &usize| !self.ledger.freed_chunks.contains(&(slot / Cells::<K, V>::CHUNK));
        let expected = (0..self.ledger.chunks * Cells::<K, V>::CHUNK).filter(exists);
        assert!(
            all.iter().map(|&slot| slot as usize).eq(expected),
            "a slot is lost or listed twice"
        );
        linked
    }
}
