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

pub(in crate::shard) struct Pending<V> {
    pub(in crate::shard) key: Reserved,
    pub(super) hash: u32,
    /// Rises with each that starts in the shard.
    pub(in crate::shard) serial: u64,
    pub(in crate::shard) kind: Kind,
    pub(super) status: Status,
    /// The key's entry, for as long as that and this are both listed.
    pub(super) entry: Option<Slot>,
    /// Whether this is an update that was given the entry.
    pub(super) holds_entry: bool,
    pub(super) runner: Runner,
    /// Made by the first who waits.
    pub(super) waiters: Option<Arc<Waiters<V>>>,
}

impl<V> Pending<V> {
    pub(super) fn held(&self) -> Option<Slot> {
        self.entry.filter(|_| self.holds_entry)
    }
}

struct Place<V> {
    /// The next in its chain, or in the list of vacant places.
    next: Id,
    pending: Option<Pending<V>>,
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
    places: Vec<Place<V>>,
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
            let place = self.places.get(next as usize)?;
            Some((std::mem::replace(&mut next, place.next), place.pending.as_ref()?))
        });
        chain.filter(move |(_, pending)| pending.hash == hash)
    }

    pub(in crate::shard) fn find(&self, hash: u32, serial: u64) -> Option<Id> {
        self.with_hash(hash).find(|(_, pending)| pending.serial == serial).map(|(id, _)| id)
    }

    /// The load that an update has paused.
    #[inline]
    pub(super) fn paused_by(&self, update: Id) -> Option<Id> {
        if self[update].kind != Kind::Update {
            return None;
        }
        let mut listed = self.with_hash(self[update].hash);
        listed.find(|(_, pending)| pending.status == Status::PausedBy(update)).map(|(id, _)| id)
    }

    /// Every place lies below this.
    pub(super) fn end(&self) -> Id {
        self.places.len() as Id
    }

    /// The first listed load from this place on.
    pub(super) fn next_load(&self, from: Id) -> Option<Id> {
        (from..self.end()).find(|&id| {
            let pending = self.places[id as usize].pending.as_ref();
            pending.is_some_and(|it| it.kind != Kind::Update && is_listed(it))
        })
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, pending: Pending<V>) -> Id {
        if self.vacant == NONE {
            self.add_place();
        }
        self.occupied += 1;
        self.listed += 1;
        self.with_entry += u32::from(pending.entry.is_some());
        self.holding_entry += u32::from(pending.held().is_some());
        let (id, chain) = (self.vacant, self.chain(pending.hash));
        let place = &mut self.places[id as usize];
        self.vacant = std::mem::replace(&mut place.next, self.heads[chain]);
        self.heads[chain] = id;
        place.pending.get_or_insert(pending);
        id
    }

    #[cold]
    fn add_place(&mut self) {
        self.vacant = self.end();
        self.places.reserve_exact(usize::from(self.places.is_empty()));
        self.places.push(Place { next: NONE, pending: None });
        if self.heads.len() < self.places.len() {
            self.heads = vec![NONE; (2 * self.heads.len()).max(4)];
            for id in 0..self.vacant {
                if is_listed(&self[id]) {
                    let chain = self.chain(self[id].hash);
                    self.places[id as usize].next = std::mem::replace(&mut self.heads[chain], id);
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn forget_entry(&mut self, id: Id) {
        if self[id].entry.take().is_some() {
            self.with_entry -= 1;
            self.holding_entry -= u32::from(self[id].holds_entry);
        }
    }

    /// Does nothing to one that is not listed.
    #[inline(always)]
    pub(super) fn unlist(&mut self, id: Id, status: Status) {
        if !is_listed(&self[id]) {
            return;
        }
        self.forget_entry(id);
        self[id].status = status;
        self.listed -= 1;
        let (chain, after) = (self.chain(self[id].hash), self.places[id as usize].next);
        let mut before = self.heads[chain];
        if before == id {
            return self.heads[chain] = after;
        }
        while self.places[before as usize].next != id {
            before = self.places[before as usize].next;
        }
        self.places[before as usize].next = after;
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, id: Id) -> Pending<V> {
        self.unlist(id, Status::Overtaken(RemovalCause::Removed));
        let place = &mut self.places[id as usize];
        let pending = place.pending.take().expect("a ticket keeps its place");
        place.next = std::mem::replace(&mut self.vacant, id);
        self.occupied -= 1;
        if self.places.len() > KEPT_PLACES && self.occupied == 0 {
            crate::hint::cold_path();
            *self = Self { serials: self.serials, ..Self::default() };
        }
        pending
    }
}

#[inline(always)]
fn is_listed<V>(pending: &Pending<V>) -> bool {
    !matches!(pending.status, Status::Overtaken(_))
}

impl<V> Index<Id> for PendingTable<V> {
    type Output = Pending<V>;

    #[inline(always)]
    fn index(&self, id: Id) -> &Pending<V> {
        self.places[id as usize].pending.as_ref().expect("a ticket keeps its place")
    }
}

impl<V> IndexMut<Id> for PendingTable<V> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut Pending<V> {
        self.places[id as usize].pending.as_mut().expect("a ticket keeps its place")
    }
}
