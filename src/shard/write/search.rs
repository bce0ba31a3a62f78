//! Finds a key's entry, and its pending load and update, without running `Eq` under the lock.
//!
//! The writer first looks as a reader would. Under the lock it confirms, by counts, slot numbers and
//! hashes alone, that what it saw still holds, and otherwise looks again. Pending keys can be found
//! only under the lock, so each that has the key's hash is borrowed there and compared outside.

use equivalent::Equivalent;

use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::Slot;
use crate::raw::{EntryRef, KeyRef, Probed};
use crate::shard::loading::{Id, Kind, PendingTable};
use crate::shard::locked::Locked;
use crate::shard::{Address, Engine};

pub(in crate::shard) struct Search<'a, K, V> {
    at: Address,
    /// Live or not.
    pub(in crate::shard) entry: Option<EntryRef<'a, K, V>>,
    /// The shard's count of changes before the lookup, or [`NOT_LOOKED`].
    changes: u64,
    pending: Option<Compared<'a, K, V>>,
}

const NOT_LOOKED: u64 = u64::MAX;

/// What is known of the loads and updates with the key's hash, which go by their serial numbers.
struct Compared<'a, K, V> {
    /// Those up to this one have been compared.
    up_to: u64,
    next: Option<(u64, Kind, KeyRef<'a, K, V>)>,
    load: Option<u64>,
    update: Option<u64>,
}

impl<'a, K, V> Search<'a, K, V> {
    /// Takes the key for absent without looking.
    #[inline(always)]
    pub(in crate::shard) fn assume_absent(at: Address) -> Self {
        Self { at, entry: None, changes: NOT_LOOKED, pending: None }
    }

    /// Runs the user's `Eq`.
    #[inline(always)]
    pub(in crate::shard) fn start<Q>(engine: &'a Engine<K, V>, at: Address, key: &Q) -> Self
    where
        Q: Equivalent<K> + ?Sized,
    {
        let (table, changes) = (&engine.table, engine.table.changes(at.shard));
        let entry = match table.probe_once(|| table.enrolled_reader(), at.shard, at.hash, key) {
            Probed::Found(entry) => Some(entry),
            Probed::Absent => None,
            Probed::Unsure => table.find(at.shard, at.hash, key),
        };
        Self { at, entry, changes, pending: None }
    }

    #[inline(always)]
    pub(in crate::shard) fn slot(&self) -> Option<Slot> {
        self.entry.as_ref().map(EntryRef::slot)
    }

    /// Goes on after [`Self::confirm`] has failed or the lock was given up. It runs the user's `Eq`,
    /// and says whether it has looked the entry up anew.
    #[inline(never)]
    pub(in crate::shard) fn resume<Q>(&mut self, engine: &'a Engine<K, V>, key: &Q) -> bool
    where
        Q: Equivalent<K> + ?Sized,
    {
        if let Some(seen) = &mut self.pending
            && let Some((serial, kind, other)) = seen.next.take()
        {
            if key.equivalent(other.key()) {
                *if kind == Kind::Update { &mut seen.update } else { &mut seen.load } =
                    Some(serial);
            }
            seen.up_to = serial;
            return false;
        }
        self.entry = None;
        self.changes = engine.table.changes(self.at.shard);
        self.entry = engine.find(self.at, key);
        true
    }

    /// Whether all that was seen still holds, and nothing is left to compare.
    #[inline(always)]
    pub(in crate::shard) fn confirm<const W: bool>(
        &mut self,
        locked: &Locked<'a, K, V, W>,
    ) -> bool {
        (locked.writer.changes() == self.changes || self.confirm_by_index(locked))
            && (!locked.state().pending.lists_hash(self.at.hash) || self.confirm_pending(locked))
    }

    /// An absent key whose hash another has can be confirmed only by a shard that has not changed.
    #[inline(never)]
    fn confirm_by_index<const W: bool>(&self, locked: &Locked<'a, K, V, W>) -> bool {
        match self.slot() {
            Some(slot) => locked.writer.links(self.at.hash, slot),
            None => !locked.writer.links_hash(self.at.hash),
        }
    }

    #[cold]
    #[inline(never)]
    fn confirm_pending<const W: bool>(&mut self, locked: &Locked<'a, K, V, W>) -> bool {
        let listed = locked.state().pending.with_hash(self.at.hash).map(|(_, pending)| pending);
        let seen =
            self.pending.get_or_insert(Compared { up_to: 0, next: None, load: None, update: None });
        let next = listed.filter(|it| it.serial > seen.up_to).min_by_key(|it| it.serial);
        seen.next = next.map(|it| (it.serial, it.kind, locked.writer.protect_key(&it.key)));
        seen.next.is_none()
    }

    /// The key's pending load, once confirmed.
    #[inline(always)]
    pub(in crate::shard) fn load(&self, table: &PendingTable<V>) -> Option<Id> {
        table.find(self.at.hash, self.pending.as_ref()?.load?)
    }

    /// The key's pending update, once confirmed.
    #[inline(always)]
    pub(in crate::shard) fn update(&self, table: &PendingTable<V>) -> Option<Id> {
        table.find(self.at.hash, self.pending.as_ref()?.update?)
    }

    /// For a write of the key, which has this `cause` for the value before it.
    #[inline(always)]
    pub(super) fn overtake_pending<const W: bool>(
        &self,
        locked: &mut Locked<'a, K, V, W>,
        cause: RemovalCause,
    ) {
        if self.pending.is_some() {
            cold_path();
            self.load(&locked.state().pending).inspect(|&load| locked.overtake(load, cause));
            self.update(&locked.state().pending).inspect(|&update| locked.overtake(update, cause));
        }
    }
}

impl<K, V> Engine<K, V> {
    /// Locks the key's shard with the search confirmed.
    #[inline]
    pub(in crate::shard) fn lock_confirmed<'a, Q: Equivalent<K> + ?Sized>(
        &'a self,
        search: &mut Search<'a, K, V>,
        key: &Q,
    ) -> Locked<'a, K, V> {
        loop {
            let locked = self.lock(search.at.shard, self.now_for(search));
            if search.confirm(&locked) {
                return locked;
            }
            drop(locked);
            search.resume(self, key);
        }
    }

    /// The time by which to judge the entry that a search has found.
    #[inline(always)]
    pub(in crate::shard) fn now_for(&self, search: &Search<'_, K, V>) -> u64 {
        let is_timed = search.entry.as_ref().is_some_and(|entry| entry.header().is_timed());
        if is_timed { self.now() } else { 0 }
    }
}
