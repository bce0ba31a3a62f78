//! The locked side of one shard: moves slots between their states.
//!
//! Slot numbers from the caller are not trusted. One is linked only if the index says so.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::{needs_drop, take};

use super::bucket::LANES;
use super::index::Place;
use super::readers::Readers;
use super::refs::{EntryRef, KeyRef, Reserved, Token, Unlinked};
use super::slots::{Cell, Cells, Headers};
use super::table::Entries;
use super::walk::{Step, Walk};
use crate::policy::{HASH_BITS, Slot};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{Mutex, MutexGuard};

/// Leaves the top bit of a slot number to the policies, and keeps clear of the empty cell's mark.
const MAX_SLOTS: usize = (1 << 31) - 1;

/// Marks a retired slot that never got a value.
const KEY_ONLY: Slot = 1 << 31;

/// What reclaimed slots held, to be dropped once the lock is released.
pub(crate) type Garbage<K, V> = Vec<(K, Option<V>)>;

/// What a new key adds to the count of changes, where any other change adds 1.
const ARRIVAL: u64 = 1 << 16;

#[repr(C)]
pub(super) struct WritersSide<S> {
    /// Counts the changes to what the index holds. Only the holder of the lock stores to it.
    changes: AtomicU64,
    ledger: Mutex<Ledger<S>>,
}

/// What the shard's lock guards.
#[repr(C)]
pub(super) struct Ledger<S> {
    pub(super) linked: u32,
    /// With this many linked, the index grows before it takes another.
    room: u32,
    /// How many retired slots the last scan had to leave.
    announced: u32,
    pub(super) free: Vec<Slot>,
    pub(super) retired: Vec<Slot>,
    state: S,
    /// The number of chunks that exist or are listed in `freed_chunks`.
    pub(super) chunks: usize,
    /// Low numbers are reused first, since the policies keep arrays by slot number.
    pub(super) freed_chunks: BinaryHeap<Reverse<usize>>,
    /// The free slots that the last trim had to leave.
    pub(super) untrimmed: usize,
}

impl<S> WritersSide<S> {
    pub(super) fn new(state: S) -> Self {
        let (linked, announced, free, retired, chunks, freed_chunks, untrimmed) = <_>::default();
        let room = LANES as u32;
        let ledger = Ledger {
            linked,
            room,
            announced,
            free,
            retired,
            state,
            chunks,
            freed_chunks,
            untrimmed,
        };
        Self { changes: AtomicU64::new(0), ledger: Mutex::new(ledger) }
    }

    #[inline(always)]
    pub(super) fn changes(&self) -> u64 {
        // Acquire: a lookup after this sees every change that is counted.
        self.changes.load(Acquire)
    }

    pub(super) fn take_retired(&self) -> Vec<Slot> {
        take(&mut self.ledger.lock().retired)
    }
}

impl<K, V> Entries<K, V> {
    /// Empties a slot, named as on the retired list.
    ///
    /// # Safety
    /// It is linked or retired, and nobody borrows from it or can come to.
    #[inline(always)]
    pub(super) unsafe fn take(&self, slot: Slot) -> (K, Option<V>) {
        // SAFETY: the caller's word, and the mark says whether there is a value.
        unsafe {
            let entry = &self.cells.get_unchecked(slot & !KEY_ONLY).entry;
            (entry.key.take(), (slot & KEY_ONLY == 0).then(|| entry.value.take()))
        }
    }
}

pub(crate) struct Writer<'a, K, V, S> {
    pub(super) entries: &'a Entries<K, V>,
    /// A copy of theirs, so that the check of a token that was just made folds away.
    shard_id: u64,
    readers: &'a Readers,
    changes: &'a AtomicU64,
    pub(super) ledger: MutexGuard<'a, Ledger<S>>,
}

impl<'a, K, V, S> Writer<'a, K, V, S> {
    #[inline(always)]
    pub(super) fn new(
        entries: &'a Entries<K, V>,
        WritersSide { changes, ledger }: &'a WritersSide<S>,
        readers: &'a Readers,
    ) -> Self {
        Self { entries, shard_id: entries.id, readers, changes, ledger: ledger.lock() }
    }

    /// If this equals [`Shard::changes`](super::Shard::changes) from before a lookup, what the
    /// lookup found, or did not find, still holds.
    #[inline(always)]
    pub(crate) fn changes(&self) -> u64 {
        // Relaxed: the lock orders it.
        self.changes.load(Relaxed)
    }

    /// False if surely no key has entered since [`Shard::changes`](super::Shard::changes) was this.
    pub(crate) fn may_have_new_keys(&self, since: u64) -> bool {
        self.changes().wrapping_sub(since) >= ARRIVAL
    }

    /// For a change that has been made.
    #[inline(always)]
    fn count_change(&self, amount: u64) {
        // Release: pairs with `WritersSide::changes`.
        self.changes.store(self.changes().wrapping_add(amount), Release);
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.ledger.linked as usize
    }

    #[inline(always)]
    pub(crate) fn has_retired(&self) -> bool {
        !self.ledger.retired.is_empty()
    }

    /// How many slots were retired since the last [`Self::reclaim`].
    #[inline(always)]
    pub(crate) fn newly_retired(&self) -> usize {
        self.ledger.retired.len() - self.ledger.announced as usize
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> &S {
        &self.ledger.state
    }

    #[inline(always)]
    pub(crate) fn state_mut(&mut self) -> &mut S {
        &mut self.ledger.state
    }

    #[inline(always)]
    pub(crate) fn headers(&self) -> Headers<'_, K, V> {
        // SAFETY: the result borrows this guard, and freeing a chunk needs it exclusively.
        unsafe { Headers::new(self.entries) }
    }

    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&mut S, Headers<'_, K, V>) {
        // SAFETY: as in `headers`.
        (&mut self.ledger.state, unsafe { Headers::new(self.entries) })
    }

    /// Gives every slot a word for a time, unless it is too late for that.
    #[inline]
    pub(crate) fn widen_if_unused(&mut self) {
        if self.ledger.chunks == 0 {
            // SAFETY: the count of chunks never goes down, and the lock is held.
            unsafe { self.entries.cells.widen() };
        }
    }

    #[inline(always)]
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
        // SAFETY: as in `headers`: the closure borrows this guard.
        move |slot| unsafe { Headers::new(entries) }.get(slot).hash()
    }

    /// Panics unless `slot` is linked.
    #[inline(always)]
    fn place(&self, hash: u32, slot: Slot) -> Place<'a> {
        self.entries.index.place(hash, move |found| found == slot).expect("the slot is linked")
    }

    /// # Safety
    /// The slot is not free, and the caller is moving it to the token's state.
    #[inline(always)]
    unsafe fn token(&self, slot: Slot) -> Token {
        // SAFETY: the caller's word, and the lock is held.
        let cell = unsafe { self.entries.cells.address_under_lock(slot) }.cast();
        Token { shard_id: self.shard_id, slot, cell }
    }

    /// Panics unless the token is of this shard.
    #[inline(always)]
    fn cell_of<'t>(&self, token: &'t Token) -> &'t Cell<K, V>
    where
        'a: 't,
    {
        // SAFETY: the number is that of these entries, which outlive the borrow.
        unsafe { token.cell(self.shard_id) }
    }

    /// Keeps a linked slot readable after the lock is released.
    pub(crate) fn protect(&self, slot: Slot) -> EntryRef<'a, K, V> {
        let announcement = self.readers.current().announce(self.entries.name | u64::from(slot));
        self.place(self.headers().get(slot).hash(), slot);
        // SAFETY: announced and then seen in a cell.
        unsafe { EntryRef::new(self.entries, slot, announcement) }
    }

    /// Keeps a reserved key readable after the lock is released.
    pub(crate) fn protect_key(&self, Reserved(token): &Reserved) -> KeyRef<'a, K, V> {
        self.cell_of(token);
        let name = self.entries.name | u64::from(token.slot);
        // SAFETY: announced, and the token shows it reserved, under the lock.
        unsafe { KeyRef::new(self.entries, token.slot, self.readers.current().announce(name)) }
    }

    pub(crate) fn step(&self, walk: &mut Walk) -> Step {
        walk.step(&self.entries.index, self.hash_of_linked())
    }

    #[cold]
    #[inline(never)]
    fn add_chunk(ledger: &mut Ledger<S>, entries: &Entries<K, V>) -> Slot {
        let chunk = ledger.freed_chunks.pop().map_or(ledger.chunks, |Reverse(chunk)| chunk);
        let slots = Cells::<K, V>::slots_of(chunk);
        assert!(slots.end <= MAX_SLOTS, "one shard holds at most {MAX_SLOTS} entries");
        ledger.chunks = ledger.chunks.max(chunk + 1);
        // SAFETY: the ledger is borrowed from these entries' lock.
        unsafe { entries.cells.create_chunk(chunk) };
        ledger.free.extend((slots.start + 1..slots.end).rev().map(|slot| slot as Slot));
        slots.start as Slot
    }

    #[inline(always)]
    fn take_free_slot(&mut self, key: K) -> Token {
        let slot = match self.ledger.free.pop() {
            Some(slot) => slot,
            None => Self::add_chunk(&mut self.ledger, self.entries),
        };
        // SAFETY: the slot comes off the free list, under the lock.
        unsafe {
            let token = self.token(slot);
            token.cell.cast::<Cell<K, V>>().as_ref().entry.key.put(key);
            token
        }
    }

    /// # Safety
    /// The token is of this shard, and the only one of a slot that holds only a key.
    #[inline(always)]
    unsafe fn put_value(&mut self, token: Token, value: V) -> Unlinked {
        // SAFETY: the caller's word, and the lock is held.
        unsafe { token.cell.cast::<Cell<K, V>>().as_ref().entry.value.put(value) };
        Unlinked(token)
    }

    /// Puts an entry in a free slot.
    #[inline(always)]
    pub(crate) fn store(&mut self, key: K, value: V) -> Unlinked {
        let token = self.take_free_slot(key);
        // SAFETY: it was just made.
        unsafe { self.put_value(token, value) }
    }

    /// Puts a key in a free slot.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, key: K) -> [Reserved; 2] {
        let token = self.take_free_slot(key);
        [Reserved(Token { ..token }), Reserved(token)]
    }

    /// Panics unless the two are a pair of this shard.
    #[inline(always)]
    fn redeem(&self, [Reserved(first), Reserved(second)]: [Reserved; 2]) -> Token {
        self.cell_of(&first);
        assert!((first.shard_id, first.slot) == (second.shard_id, second.slot), "they are a pair");
        first
    }

    #[inline(always)]
    pub(crate) fn fill(&mut self, reserved: [Reserved; 2], value: V) -> Unlinked {
        // SAFETY: both of a reserved slot's tokens are given up.
        unsafe { self.put_value(self.redeem(reserved), value) }
    }

    /// The word for a time of an entry that is not in the index, if it has one.
    #[inline(always)]
    pub(crate) fn time_of<'t>(&'t self, Unlinked(token): &'t Unlinked) -> Option<&'t AtomicU64> {
        self.cell_of(token);
        // SAFETY: the token is of these cells, and keeps its chunk.
        unsafe { self.entries.cells.time(token.cell.cast()) }
    }

    /// Publishes an entry.
    #[inline(always)]
    pub(crate) fn link(&mut self, Unlinked(token): Unlinked, hash: u32, timed: bool) {
        let (hash, entries) = (hash & ((1 << HASH_BITS) - 1), self.entries);
        self.cell_of(&token).header.reset(hash, timed, 0);
        if self.ledger.linked >= self.ledger.room {
            self.ledger.room = entries.index.grow(self.hash_of_linked());
        }
        self.ledger.linked += 1;
        entries.index.add(hash, token.slot);
        self.count_change(ARRIVAL);
    }

    /// Publishes an entry in the cell of `old`, in one step, with its hash, counter and link.
    /// Panics unless `old` is linked under `hash`.
    #[inline(always)]
    pub(crate) fn replace(&mut self, old: Slot, new: Unlinked, hash: u32, timed: bool) -> Unlinked {
        let (place, header) = (self.place(hash, old), &self.cell_of(&new.0).header);
        // SAFETY: a linked slot is not free, and it is about to leave the index.
        let old = unsafe { self.token(old) };
        let before = &self.cell_of(&old).header;
        let (uses, hash) = before.uses_and_hash();
        header.reset(hash, timed, uses);
        header.set_link(before.link());
        place.redirect(new.slot());
        self.count_change(1);
        Unlinked(old)
    }

    /// Panics unless `slot` is linked under `hash`.
    #[inline(always)]
    pub(crate) fn unlink(&mut self, hash: u32, slot: Slot) -> Unlinked {
        self.entries.index.vacate(hash, self.place(hash, slot));
        self.count_change(1);
        self.ledger.linked -= 1;
        // SAFETY: the slot was linked, and has just left the index.
        Unlinked(unsafe { self.token(slot) })
    }

    #[inline(always)]
    pub(crate) fn retire(&mut self, Unlinked(token): Unlinked) {
        let _cell = self.cell_of(&token);
        #[cfg(farsight_loom)]
        _cell.entry.value.end_borrow();
        self.ledger.retired.push(token.slot);
    }

    pub(crate) fn retire_key(&mut self, reserved: [Reserved; 2]) {
        let token = self.redeem(reserved);
        self.ledger.retired.push(token.slot | KEY_ONLY);
    }

    /// Frees the retired slots that nobody announces. What needs dropping goes to `garbage`, and a
    /// read that holds any of it back is watched: see [`Table::has_stalls`](super::Table::has_stalls).
    pub(crate) fn reclaim(&mut self, garbage: &mut Garbage<K, V>) {
        let Ledger { retired, free, announced: left, .. } = &mut *self.ledger;
        let mut kept = 0;
        self.readers.scan(|announced| {
            let is_it = |&slot: &Slot| slot & !KEY_ONLY == announced.name as Slot;
            if announced.name >> 32 == self.entries.name >> 32
                && let Some(at) = retired[kept..].iter().position(is_it)
            {
                retired.swap(kept, kept + at);
                kept += 1;
                if needs_drop::<(K, V)>() {
                    self.readers.watch(announced);
                }
            }
        });
        if needs_drop::<(K, V)>() || cfg!(farsight_loom) {
            // SAFETY: the slots left the index before the scan, which found them unannounced.
            garbage.extend(retired[kept..].iter().map(|&slot| unsafe { self.entries.take(slot) }));
        }
        free.extend(retired.drain(kept..).map(|slot| slot & !KEY_ONLY));
        *left = kept as u32;
    }

    #[cfg(fuzzing)]
    pub(crate) fn for_each_linked(&self, mut visit: impl FnMut(&K, &V)) {
        self.entries.index.slots().take(self.len()).for_each(|slot| {
            // SAFETY: a linked slot holds both, and stays linked while this guard is borrowed.
            unsafe {
                let entry = &self.entries.cells.get_unchecked(slot).entry;
                visit(entry.key.get(), entry.value.get());
            }
        });
    }

    /// Asserts that each slot is in exactly one state, and lists the linked ones. No token may be
    /// alive.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn validate(&self) -> Vec<Slot> {
        self.entries.index.validate(|slot| self.headers().get(slot).hash());
        let linked: Vec<_> = self.entries.index.slots().collect();
        assert_eq!(linked.len(), self.len());
        let all = [&linked[..], &self.ledger.free, &self.ledger.retired].concat();
        let mut all: Vec<_> = all.iter().map(|&slot| (slot & !KEY_ONLY) as usize).collect();
        all.sort_unstable();
        let exists = |&chunk: &usize| self.ledger.freed_chunks.iter().all(|it| it.0 != chunk);
        let expected = (0..self.ledger.chunks).filter(exists).flat_map(Cells::<K, V>::slots_of);
        assert!(all.into_iter().eq(expected), "a slot is lost or listed twice");
        linked
    }
}
