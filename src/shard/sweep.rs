//! Work on the whole cache, done in batches so that no lock is held for long.

use std::mem::{replace, take};

use super::locked::Locked;
use super::room::Donors;
use super::{Address, Engine, Listener, Removals};
use crate::RemovalCause;
use crate::clock::NEVER;
use crate::panics::FirstPanic;
use crate::policy::Eviction;
use crate::raw::{EntryRef, Step, Walk};

/// Entries per hold of a lock.
pub(super) const BATCH: u32 = 128;

/// A position in a visit of every shard's live entries.
#[derive(Default)]
pub(crate) struct Cursor {
    shard: usize,
    walk: Walk,
    /// Also visit expired entries that an update was given, since it will carry them on.
    includes_updating: bool,
}

impl Cursor {
    pub(crate) fn for_invalidating() -> Self {
        Self { includes_updating: true, ..Self::default() }
    }
}

impl<K, V> Engine<K, V> {
    /// The next entry. One that stays in the cache throughout comes exactly once.
    pub(crate) fn next_entry(&self, cursor: &mut Cursor) -> Option<(Address, EntryRef<'_, K, V>)> {
        let now = self.now_if_timed();
        while cursor.shard < self.shards() {
            let locked = self.lock(cursor.shard, now);
            match locked.writer.step(&mut cursor.walk) {
                Step::Entry(slot) => {
                    if !locked.has_expired(slot)
                        || cursor.includes_updating && locked.is_being_updated(slot)
                    {
                        let at = Address { shard: cursor.shard, hash: locked.hash_of(slot) };
                        return Some((at, locked.writer.protect(slot)));
                    }
                }
                Step::Pause => {}
                Step::Done => (cursor.shard, cursor.walk) = (cursor.shard + 1, Walk::default()),
            }
        }
        None
    }

    /// The key's entry, if [`Cursor::for_invalidating`] would visit it.
    pub(crate) fn find_for_invalidating(&self, at: Address, key: &K) -> Option<EntryRef<'_, K, V>>
    where
        K: Eq,
    {
        loop {
            let entry = self.find(at, key)?;
            let locked = self.lock(at.shard, self.now_if_timed());
            if locked.writer.links(at.hash, entry.slot()) {
                let counts =
                    !locked.has_expired(entry.slot()) || locked.is_being_updated(entry.slot());
                return counts.then_some(entry);
            }
        }
    }

    pub(crate) fn clear(&self, listener: &dyn Listener<K, V>) {
        self.overtake_all_loads();
        self.in_batches(listener, |locked, walk: &mut Walk, removals| {
            for _ in 0..BATCH {
                match locked.writer.step(walk) {
                    Step::Entry(slot) => {
                        locked.remove(slot, locked.cause(slot, RemovalCause::Removed), removals);
                    }
                    Step::Pause => break,
                    Step::Done => return false,
                }
            }
            true
        });
    }

    /// Takes out what had expired when the call began, drops all garbage and returns spare memory.
    pub(crate) fn purge_expired(&self, listener: &dyn Listener<K, V>) {
        self.in_batches(listener, |locked, (), removals| locked.expire_batch(removals));
    }

    pub(crate) fn set_capacity(&self, capacity: u64, listener: &dyn Listener<K, V>) {
        self.budget.set_limit(capacity);
        let mut panic = FirstPanic::default();
        panic.catch(|| self.shed_excess(listener));
        panic.catch(|| self.purge_expired(listener));
        panic.resume();
    }

    /// Brings the weight down to the limit, or to that of the pinned entries.
    pub(super) fn shed_excess(&self, listener: &dyn Listener<K, V>) {
        let mut panic = FirstPanic::default();
        let mut now = 0;
        if self.budget.excess() > 0 {
            panic.catch(|| now = self.now_if_timed());
            panic.catch(|| self.purge_if_due(listener));
        }
        let mut donors = Donors::new(self.weighted, None);
        while self.budget.excess() > 0 {
            panic.catch(|| {
                let mut removals = Removals::new(self, listener);
                removals.be_prompt();
                self.shed_batch(&mut donors, now, &mut removals);
            });
        }
        panic.resume();
    }

    pub(crate) fn purge_if_due(&self, listener: &dyn Listener<K, V>) {
        if self.may_hold_expired_entries() {
            self.purge_expired(listener);
        }
    }

    /// Runs `batch` on each shard until it says that there is no more, then tidies the shard. A
    /// panic in the listener or a destructor does not stop the work.
    fn in_batches<'a, T: Default>(
        &'a self,
        listener: &'a dyn Listener<K, V>,
        batch: impl Fn(&mut Locked<'a, K, V>, &mut T, &mut Removals<'a, K, V>) -> bool,
    ) {
        let (mut panic, now) = (FirstPanic::default(), self.now_if_timed());
        for shard in 0..self.shards() {
            let (mut progress, mut more) = (T::default(), true);
            while more {
                let mut removals = Removals::new(self, listener);
                removals.be_prompt();
                let mut locked = self.lock(shard, now);
                more = batch(&mut locked, &mut progress, &mut removals);
                locked.unlock(&mut removals);
                panic.catch(|| drop(removals));
            }
            panic.catch(|| self.tidy(shard, &mut Removals::new(self, listener)));
        }
        panic.resume();
    }

    fn tidy<'a>(&'a self, shard: usize, removals: &mut Removals<'a, K, V>) {
        let mut locked = self.lock(shard, 0);
        if locked.writer.has_retired() {
            locked.reclaim(removals);
        }
        locked.state_mut().policy.trim();
        // Freed after the lock is released.
        let _emptied = (locked.writer.len() == 0).then(|| {
            self.expiry.due.set(shard, NEVER);
            let state = locked.state_mut();
            let successor = state.policy.successor();
            let policy = replace(&mut state.policy, successor);
            (policy, state.timers.take(), take(&mut state.weights))
        });
        drop(locked);
        self.table.trim(shard);
    }
}
