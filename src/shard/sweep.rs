//! Work on the whole cache, done in batches so that no lock is held for long.

use super::locked::Locked;
use super::outbox::is_deep_in_delivery;
use super::{Address, Outbox, Store, Witness};
use crate::RemovalCause;
use crate::clock::NEVER;
use crate::panics::FirstPanic;
use crate::policy::AnyPolicy;
use crate::raw::{Pinned, Step, Walk};

/// Entries per hold of a lock.
const BATCH: u32 = 128;

/// A position in a visit of every shard.
#[derive(Default)]
pub(crate) struct Cursor {
    shard: usize,
    walk: Walk,
}

impl<K, V> Store<K, V> {
    /// The next live entry. One that stays in the cache throughout comes exactly once.
    pub(crate) fn next_entry(&self, cursor: &mut Cursor) -> Option<(Address, Pinned<'_, K, V>)> {
        while cursor.shard < self.shards() {
            let writer = self.table.lock(cursor.shard);
            match writer.step(&mut cursor.walk) {
                Step::Entry(slot) => {
                    let entry = writer.pin(slot);
                    let at = Address { shard: cursor.shard, hash: entry.header().hash() };
                    // Under the lock: later, this value may have expired though its key has not.
                    if self.is_live(at, &entry) {
                        return Some((at, entry));
                    }
                }
                Step::Pause => {}
                Step::Done => *cursor = Cursor { shard: cursor.shard + 1, walk: Walk::default() },
            }
        }
        None
    }

    /// Keeps every running load from being stored or joined.
    pub(crate) fn cancel_loads(&self) {
        (0..self.shards()).for_each(|shard| self.lock(shard).state().flights.cancel_loads());
    }

    pub(crate) fn clear(&self, witness: &dyn Witness<K, V>) {
        self.cancel_loads();
        self.in_batches(witness, |locked, walk: &mut Option<Walk>, outbox| {
            let walk = walk.get_or_insert_with(|| {
                locked.state().flights.begin_clear();
                Walk::default()
            });
            let now = locked.now(false);
            let mut freed = 0;
            for _ in 0..BATCH {
                let slot = match locked.writer.step(walk) {
                    Step::Entry(slot) => slot,
                    Step::Pause => break,
                    Step::Done => {
                        locked.state().flights.end_clear();
                        return (freed, false);
                    }
                };
                let expired = locked.has_expired(slot, now);
                let cause = if expired { RemovalCause::Expired } else { RemovalCause::Removed };
                freed += locked.remove(slot, cause, outbox);
            }
            (freed, true)
        });
    }

    /// For calls that purge unasked, which must not do so from deep within a listener.
    pub(crate) fn should_purge(&self) -> bool {
        self.has_expired_entries() && !is_deep_in_delivery()
    }

    fn has_expired_entries(&self) -> bool {
        self.has_timers() && self.agenda.find_due(self.clock.now()).is_some()
    }

    /// Takes out what had expired when the call began, drops all garbage and returns spare memory.
    pub(crate) fn purge_expired(&self, witness: &dyn Witness<K, V>) {
        // Writers may add timers as fast as these are done, so each shard gets a bounded number:
        // enough for every timer that it holds.
        self.in_batches(witness, |locked, left: &mut Option<usize>, outbox| {
            let left = left.get_or_insert(locked.writer.len());
            let mut steps = BATCH;
            let freed = locked.expire(locked.now(false), &mut steps, u64::MAX, None, outbox);
            *left = left.saturating_sub(BATCH as usize);
            (freed, steps == 0 && *left > 0)
        });
    }

    pub(crate) fn set_capacity(&self, capacity: u64, witness: &dyn Witness<K, V>) {
        self.budget.set_limit(capacity);
        if self.budget.excess() > 0 && self.has_expired_entries() {
            self.purge_expired(witness);
        }
        let mut panic = FirstPanic::default();
        while self.budget.excess() > 0 {
            panic.catch(|| self.shed(&mut Outbox::new(self, witness).prompt()));
        }
        panic.catch(|| self.purge_expired(witness));
        panic.resume();
    }

    /// Evicts a batch from the heaviest shard, towards its fair share.
    fn shed<'a>(&'a self, outbox: &mut Outbox<'a, K, V>) {
        let Some(shard) = self.budget.heaviest(|_| 0) else {
            // The excess is credit that an insert is about to spend or return.
            return crate::sync::thread::yield_now();
        };
        let mut locked = self.lock(shard);
        let above_share = locked.state().weight.saturating_sub(self.budget.fair_share()).max(1);
        let mut freed = 0;
        for _ in 0..BATCH {
            if freed < above_share && self.budget.excess() > 0 {
                let weight = locked.evict(None, outbox).unwrap_or(0);
                self.budget.release(weight);
                freed += weight;
            }
        }
        locked.settle(0, freed, outbox);
    }

    /// Runs `batch` on each shard until it says that there is no more, then tidies the shard. It
    /// returns the weight that it took out. A panic in the user's code does not stop the work.
    fn in_batches<'a, T: Default>(
        &'a self,
        witness: &'a dyn Witness<K, V>,
        batch: impl Fn(&mut Locked<'a, K, V>, &mut T, &mut Outbox<'a, K, V>) -> (u64, bool),
    ) {
        let mut panic = FirstPanic::default();
        for shard in 0..self.shards() {
            let (mut progress, mut more) = (T::default(), true);
            while more {
                let mut outbox = Outbox::new(self, witness).prompt();
                let mut locked = self.lock(shard);
                let freed;
                (freed, more) = batch(&mut locked, &mut progress, &mut outbox);
                self.budget.release(freed);
                locked.settle(0, freed, &mut outbox);
                panic.catch(|| drop(outbox));
            }
            let mut outbox = Outbox::new(self, witness);
            self.lock(shard).shrink(&mut outbox);
            panic.catch(|| drop(outbox));
        }
        panic.resume();
    }
}

impl<'a, K, V> Locked<'a, K, V> {
    fn shrink(mut self, outbox: &mut Outbox<'a, K, V>) {
        if !self.writer.retired().is_empty() {
            self.reclaim(outbox);
        }
        self.writer.trim();
        if self.writer.len() == 0 {
            let store = self.store;
            let state = self.state();
            state.policy = AnyPolicy::new(store.policy);
            state.wheel = None;
            state.weights = Vec::new();
            store.agenda.set(self.shard, NEVER);
        }
    }
}
