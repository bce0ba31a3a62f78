//! A shard's pending loads and updates, by hash. Once warm it allocates nothing.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::runner::Runner;
use super::waiting::Waiters;
use crate::RemovalCause;
use crate::policy::Slot;
use crate::raw::Reserved;

/// A place in the table. It is reused only after its ticket has come back.
pub(in crate::shard) type Id = u32;

const NONE: Id = Id::MAX;

/// The status of a vacant place.
const ENDED: Status = Status::Overtaken(RemovalCause::Removed);

/// An unused table with more places than this is freed.
const KEPT_PLACES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shard) enum Kind {
    Load,
    /// A load of an entry that is past its refresh time, which is put off meanwhile.
    Refresh,
    Update,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Running,
    /// A load, while this update of its key decides whether to write.
    PausedBy(Id),
    /// No longer listed under its hash.
    Overtaken(RemovalCause),
}

/// Changed in place, field by field, and reused.
pub(in crate::shard) struct Pending<V> {
    /// `None` in a vacant place.
    key: Option<Reserved>,
    pub(super) hash: u32,
    /// The next in its chain, or in the list of vacant places.
    next: Id,
    /// Rises with each that starts in the shard.
    pub(in crate::shard) serial: u64,
    pub(in crate::shard) kind: Kind,
    pub(super) status: Status,
    /// The key's entry, for as long as that and this are both listed.
    pub(super) entry: Option<Slot>,
    /// Whether this is an update that was given the entry.
    holds_entry: bool,
    pub(super) runner: Runner,
    /// Made by the first who waits.
    pub(super) waiters: Option<Arc<Waiters<V>>>,
}

impl<V> Pending<V> {
    pub(in crate::shard) fn key(&self) -> &Reserved {
        self.key.as_ref().expect("the place is in use")
    }

    pub(super) fn held(&self) -> Option<Slot> {
        self.entry.filter(|_| self.holds_entry)
    }

    #[inline(always)]
    fn is_listed(&self) -> bool {
        !matches!(self.status, Status::Overtaken(_))
    }
}

/// The counts that every write reads come first.
#[repr(C)]
pub(in crate::shard) struct PendingTable<V> {
    listed: u32,
    with_entry: u32,
    holding_entry: u32,
    occupied: u32,
    vacant: Id,
    serials: u64,
    /// The first of each chain. Empty, or a power of two that is at least the number of places.
    heads: Vec<Id>,
    places: Vec<Pending<V>>,
}

impl<V> Default for PendingTable<V> {
    fn default() -> Self {
        let (listed, with_entry, holding_entry, occupied, serials, heads, places) = <_>::default();
        Self { listed, with_entry, holding_entry, occupied, vacant: NONE, serials, heads, places }
    }
}

impl<V> PendingTable<V> {
    /// A number, above zero, that the shard has not given out before.
    #[inline(always)]
    pub(in crate::shard) fn next_serial(&mut self) -> u64 {
        self.serials += 1;
        self.serials
    }

    #[cfg(any(test, fuzzing))]
    pub(in crate::shard) fn is_unused(&self) -> bool {
        [self.listed, self.with_entry, self.holding_entry, self.occupied] == [0; 4]
    }

    #[inline(always)]
    pub(in crate::shard) fn knows_entries(&self) -> bool {
        self.with_entry > 0
    }

    #[inline(always)]
    pub(in crate::shard) fn holds_entries(&self) -> bool {
        self.holding_entry > 0
    }

    #[inline(always)]
    pub(in crate::shard) fn lists_hash(&self, hash: u32) -> bool {
        self.listed > 0 && self.with_hash(hash).next().is_some()
    }

    #[inline(always)]
    fn chain(&self, hash: u32) -> usize {
        hash as usize & self.heads.len().wrapping_sub(1)
    }

    /// Those that are listed under this hash.
    #[inline]
    pub(in crate::shard) fn with_hash(&self, hash: u32) -> impl Iterator<Item = (Id, &Pending<V>)> {
        let mut next = self.heads.get(self.chain(hash)).copied().unwrap_or(NONE);
        let chain = std::iter::from_fn(move || {
            let pending = self.places.get(next as usize)?;
            Some((std::mem::replace(&mut next, pending.next), pending))
        });
        chain.filter(move |(_, pending)| pending.hash == hash)
    }

    pub(in crate::shard) fn find(&self, hash: u32, serial: u64) -> Option<Id> {
        self.with_hash(hash).find(|(_, pending)| pending.serial == serial).map(|(id, _)| id)
    }

    /// The load that an update has paused.
    pub(super) fn paused_by(&self, update: Id) -> Option<Id> {
        let mut listed = self.with_hash(self[update].hash);
        listed.find(|(_, pending)| pending.status == Status::PausedBy(update)).map(|(id, _)| id)
    }

    /// Every place lies below this.
    pub(super) fn end(&self) -> Id {
        self.places.len() as Id
    }

    /// The first listed load from this place on.
    pub(super) fn next_load(&self, from: Id) -> Option<Id> {
        (from..self.end()).find(|&id| self[id].kind != Kind::Update && self[id].is_listed())
    }

    /// Lists one that knows of no entry.
    #[inline(always)]
    pub(super) fn insert(&mut self, key: Reserved, hash: u32, kind: Kind, runner: Runner) -> Id {
        if self.vacant == NONE {
            self.add_place();
        }
        self.occupied += 1;
        self.listed += 1;
        let (id, chain, serial) = (self.vacant, self.chain(hash), self.next_serial());
        let (new, head) = (&mut self.places[id as usize], &mut self.heads[chain]);
        self.vacant = std::mem::replace(&mut new.next, std::mem::replace(head, id));
        (new.key, new.hash, new.serial, new.kind) = (Some(key), hash, serial, kind);
        (new.status, new.runner) = (Status::Running, runner);
        id
    }

    pub(super) fn note_entry(&mut self, id: Id, slot: Slot, is_held: bool) {
        (self[id].entry, self[id].holds_entry) = (Some(slot), is_held);
        self.with_entry += 1;
        self.holding_entry += u32::from(is_held);
    }

    #[cold]
    fn add_place(&mut self) {
        self.vacant = self.end();
        self.places.reserve_exact(usize::from(self.places.is_empty()));
        self.places.push(Pending {
            key: None,
            hash: 0,
            next: NONE,
            serial: 0,
            kind: Kind::Load,
            status: ENDED,
            entry: None,
            holds_entry: false,
            runner: Runner::elsewhere(),
            waiters: None,
        });
        if self.heads.len() < self.places.len() {
            self.heads = vec![NONE; (2 * self.heads.len()).max(4)];
            for id in 0..self.vacant {
                if self[id].is_listed() {
                    let chain = self.chain(self[id].hash);
                    self[id].next = std::mem::replace(&mut self.heads[chain], id);
                }
            }
        }
    }

    pub(super) fn forget_entry(&mut self, id: Id) {
        if self[id].entry.take().is_some() {
            self.with_entry -= 1;
            self.holding_entry -= u32::from(self[id].holds_entry);
        }
    }

    /// Does nothing to one that is not listed.
    #[inline(always)]
    pub(super) fn unlist(&mut self, id: Id, status: Status) {
        let pending = &mut self[id];
        if !pending.is_listed() {
            return;
        }
        pending.status = status;
        let (hash, after, has_entry) = (pending.hash, pending.next, pending.entry.is_some());
        if has_entry {
            self.forget_entry(id);
        }
        self.listed -= 1;
        let chain = self.chain(hash);
        let mut before = self.heads[chain];
        if before == id {
            return self.heads[chain] = after;
        }
        while self[before].next != id {
            before = self[before].next;
        }
        self[before].next = after;
    }

    /// Frees the place, and returns what it held.
    #[inline(always)]
    pub(super) fn remove(&mut self, id: Id) -> (Reserved, Option<Arc<Waiters<V>>>) {
        self.unlist(id, ENDED);
        let pending = &mut self.places[id as usize];
        pending.next = std::mem::replace(&mut self.vacant, id);
        let held = (pending.key.take().expect("a ticket keeps its place"), pending.waiters.take());
        self.occupied -= 1;
        if self.places.len() > KEPT_PLACES && self.occupied == 0 {
            self.release_memory();
        }
        held
    }

    #[cold]
    fn release_memory(&mut self) {
        *self = Self { serials: self.serials, ..Self::default() };
    }
}

impl<V> Index<Id> for PendingTable<V> {
    type Output = Pending<V>;

    #[inline(always)]
    fn index(&self, id: Id) -> &Pending<V> {
        &self.places[id as usize]
    }
}

impl<V> IndexMut<Id> for PendingTable<V> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut Pending<V> {
        &mut self.places[id as usize]
    }
}
