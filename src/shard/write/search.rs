//! Finds a key's entry, and its pending load and update, without running `Eq` under the lock.
//!
//! The writer first looks as a reader would. Under the lock it confirms, by counts, slot numbers and
//! hashes alone, that what it saw still holds, and otherwise looks again. Pending keys can be found
//! only under the lock, so each that has the key's hash is borrowed there and compared outside.

use equivalent::Equivalent;

use super::{Author, Resume, Standing};
use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::Slot;
use crate::raw::{EntryRef, KeyRef, Probed, Unlinked};
use crate::shard::loading::{Id, Kind, PendingTable};
use crate::shard::locked::{Locked, ShardRef};
use crate::shard::{Address, Engine};

/// What a lookup has found.
pub(in crate::shard) struct Seen<'a, K, V> {
    /// Live or not.
    entry: Option<EntryRef<'a, K, V>>,
    /// The shard's count of changes before the lookup.
    changes: u64,
}

/// A lookup that is repeated until it is confirmed.
pub(in crate::shard) struct Search<'a, K, V> {
    at: Address,
    seen: Seen<'a, K, V>,
    pending: Option<Compared<'a, K, V>>,
}

/// What is known of the loads and updates with the key's hash, which go by their serial numbers.
struct Compared<'a, K, V> {
    /// Those up to this one have been compared.
    up_to: u64,
    next: Option<(u64, Kind, KeyRef<'a, K, V>)>,
    load: Option<u64>,
    update: Option<u64>,
}

impl<'a, K, V> Seen<'a, K, V> {
    /// Runs the user's `Eq`.
    #[inline(always)]
    pub(super) fn look<Q>(shard: ShardRef<'a, K, V>, hash: u32, key: &Q) -> Self
    where
        Q: Equivalent<K> + ?Sized,
    {
        let changes = shard.changes();
        let entry = match shard.probe_once(|| shard.enrolled_reader(), hash, key) {
            Probed::Found(entry) => Some(entry),
            Probed::Absent => None,
            Probed::Unsure => shard.find(hash, key),
        };
        Self { entry, changes }
    }

    #[inline(always)]
    fn slot(&self) -> Option<Slot> {
        self.entry.as_ref().map(EntryRef::slot)
    }

    /// An absent key whose hash another has can be confirmed only by a shard with no new key.
    #[inline(always)]
    fn still_holds<const O: bool>(&self, locked: &Locked<'a, K, V, O>, hash: u32) -> bool {
        locked.writer.changes() == self.changes || {
            cold_path();
            let writer = &locked.writer;
            match self.slot() {
                Some(slot) => writer.links(hash, slot),
                None => !writer.may_have_new_keys(self.changes) || !writer.links_hash(hash),
            }
        }
    }
}

/// For a first attempt, which gives up if it meets anything pending.
impl<'a, K, V> Author<'a, K, V> for Seen<'a, K, V> {
    type Key = K;

    #[inline(always)]
    fn confirm<const O: bool>(&mut self, locked: &Locked<'a, K, V, O>, hash: u32) -> Standing {
        let holds = self.still_holds(locked, hash) && !locked.state().pending.lists_hash(hash);
        if holds { Standing::confirmed(self.slot()) } else { Standing::Unsure }
    }

    #[inline(always)]
    fn commit<const O: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, O>,
        (key, value): (K, V),
    ) -> Unlinked {
        // Or the writer itself would keep the old value from being dropped.
        self.entry = None;
        locked.writer.store(key, value)
    }
}

impl<'a, K, V> Author<'a, K, V> for Search<'a, K, V> {
    type Key = K;

    fn confirm<const O: bool>(&mut self, locked: &Locked<'a, K, V, O>, _: u32) -> Standing {
        if self.is_confirmed(locked) { Standing::confirmed(self.slot()) } else { Standing::Unsure }
    }

    fn commit<const O: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, O>,
        entry: (K, V),
    ) -> Unlinked {
        self.overtake_pending(locked, RemovalCause::Replaced);
        self.seen.commit(locked, entry)
    }
}

impl<'a, K: Eq, V> Resume<'a, K, V> for Search<'a, K, V> {
    fn resume(&mut self, engine: &'a Engine<K, V>, _: Address, key: &K) {
        self.go_on(engine, key);
    }
}

impl<'a, K, V> Search<'a, K, V> {
    /// One that has yet to look: it must [go on](Self::go_on) before it is confirmed.
    pub(in crate::shard) fn unstarted(at: Address) -> Self {
        Self { at, seen: Seen { entry: None, changes: u64::MAX }, pending: None }
    }

    /// Runs the user's `Eq`.
    #[inline]
    pub(in crate::shard) fn start<Q>(engine: &'a Engine<K, V>, at: Address, key: &Q) -> Self
    where
        Q: Equivalent<K> + ?Sized,
    {
        Self { at, seen: Seen::look(engine.table.shard(at.shard), at.hash, key), pending: None }
    }

    pub(in crate::shard) fn entry(&self) -> Option<&EntryRef<'a, K, V>> {
        self.seen.entry.as_ref()
    }

    /// After this the search must [go on](Self::go_on) before it is confirmed again.
    pub(in crate::shard) fn take_entry(&mut self) -> Option<EntryRef<'a, K, V>> {
        self.seen.entry.take()
    }

    pub(in crate::shard) fn slot(&self) -> Option<Slot> {
        self.seen.slot()
    }

    /// Goes on after [`Self::is_confirmed`] has failed or the lock was given up. It runs the user's `Eq`,
    /// and says whether it has looked the entry up anew.
    #[inline(never)]
    pub(in crate::shard) fn go_on<Q>(&mut self, engine: &'a Engine<K, V>, key: &Q) -> bool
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
        self.seen.entry = None;
        self.seen = Seen::look(engine.table.shard(self.at.shard), self.at.hash, key);
        true
    }

    /// Whether all that was seen still holds, and nothing is left to compare.
    pub(in crate::shard) fn is_confirmed<const O: bool>(
        &mut self,
        locked: &Locked<'a, K, V, O>,
    ) -> bool {
        self.seen.still_holds(locked, self.at.hash)
            && (!locked.state().pending.lists_hash(self.at.hash) || self.confirm_pending(locked))
    }

    #[cold]
    #[inline(never)]
    fn confirm_pending<const O: bool>(&mut self, locked: &Locked<'a, K, V, O>) -> bool {
        let listed = locked.state().pending.with_hash(self.at.hash).map(|(_, pending)| pending);
        let seen =
            self.pending.get_or_insert(Compared { up_to: 0, next: None, load: None, update: None });
        let next = listed.filter(|it| it.serial > seen.up_to).min_by_key(|it| it.serial);
        seen.next = next.map(|it| (it.serial, it.kind, locked.writer.protect_key(it.key())));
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
    pub(super) fn overtake_pending<const O: bool>(
        &self,
        locked: &mut Locked<'a, K, V, O>,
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
            if search.is_confirmed(&locked) {
                return locked;
            }
            drop(locked);
            search.go_on(self, key);
        }
    }

    /// The time by which to judge the entry that a search has found.
    #[inline(always)]
    pub(in crate::shard) fn now_for(&self, search: &Search<'_, K, V>) -> u64 {
        let is_timed = search.entry().is_some_and(|entry| entry.header().is_timed());
        if is_timed { self.now() } else { 0 }
    }
}
