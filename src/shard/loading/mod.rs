//! Pending loads and updates, from their start to their end. The parent module has their rules.

pub(super) mod deadlock;
mod end;
mod runner;
mod start;
mod table;
mod waiting;

pub(super) use deadlock::Stake;
pub(crate) use runner::Runner;
pub(crate) use start::Start;
pub(super) use table::{Id, Kind, PendingTable};
pub(crate) use waiting::{Outcome, Waiting, Wakeup};

use self::table::Status;
use super::locked::Locked;
use super::{Address, Engine};
use crate::RemovalCause;
use crate::policy::Slot;
use crate::raw::Reserved;

/// The caller's handle on its pending load or update. It must be given back to one of the calls in
/// [`end`], or the key stays blocked.
#[must_use]
pub(crate) struct Ticket {
    at: Address,
    id: Id,
    key: Reserved,
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn key_of<'a>(&'a self, ticket: &'a Ticket) -> &'a K {
        self.table.key(&ticket.key)
    }

    /// Notes who is now running a load.
    pub(crate) fn set_runner(&self, ticket: &Ticket, runner: &Runner) {
        self.lock(ticket.at.shard, 0).state_mut().pending[ticket.id].runner.become_like(runner);
    }

    pub(crate) fn overtake_all_loads(&self) {
        for shard in 0..self.shards() {
            let (mut locked, mut from) = (self.lock(shard, 0), 0);
            while let Some(load) = locked.state().pending.next_load(from) {
                locked.overtake(load, RemovalCause::Removed);
                from = load + 1;
            }
        }
    }

    /// Overtakes the loads, of those pending now, whose keys `is_invalid` picks.
    pub(crate) fn overtake_loads(&self, mut is_invalid: impl FnMut(&K) -> bool) {
        for shard in 0..self.shards() {
            let (mut locked, mut from) = (self.lock(shard, 0), 0);
            let end = locked.state().pending.end();
            while let Some(id) = locked.state().pending.next_load(from).filter(|&id| id < end) {
                let load = &locked.state().pending[id];
                let (hash, serial) = (load.hash, load.serial);
                let key = locked.writer.protect_key(load.key());
                drop(locked);
                let is_picked = is_invalid(key.key());
                drop(key);
                locked = self.lock(shard, 0);
                if let Some(load) = locked.state().pending.find(hash, serial).filter(|_| is_picked)
                {
                    locked.overtake(load, RemovalCause::Removed);
                }
                from = id + 1;
            }
        }
    }
}

impl<K, V, const OPTIONS: bool> Locked<'_, K, V, OPTIONS> {
    /// Keeps a load or update from being stored or joined. With an update goes the load that it
    /// paused, since it may be about to write.
    #[cold]
    pub(super) fn overtake(&mut self, id: Id, cause: RemovalCause) {
        if let Some(load) = self.state().pending.paused_by(id) {
            self.overtake(load, cause);
        }
        self.end_refresh(id, 0);
        self.state_mut().pending.unlist(id, Status::Overtaken(cause));
    }

    /// If `id` is refreshing an entry, lets the next refresh of it start from `time`.
    fn end_refresh(&self, id: Id, time: u64) {
        let pending = &self.state().pending[id];
        if pending.kind == Kind::Refresh {
            pending.entry.and_then(|slot| self.times(slot)).inspect(|it| it.set_refresh(time));
        }
    }

    pub(super) fn is_being_updated(&self, slot: Slot) -> bool {
        let pending = &self.state().pending;
        pending.holds_entries()
            && pending.with_hash(self.hash_of(slot)).any(|(_, it)| it.held() == Some(slot))
    }

    /// For an entry that has left. An update that was given it counts as having come just before.
    #[inline(never)]
    pub(super) fn tell_pending(&mut self, hash: u32, slot: Slot, cause: RemovalCause) {
        let knows = |(id, it): (Id, &table::Pending<V>)| (it.entry == Some(slot)).then_some(id);
        loop {
            let Some(id) = self.state().pending.with_hash(hash).find_map(knows) else { return };
            if self.state().pending[id].held().is_none() {
                self.state_mut().pending.forget_entry(id);
            } else if cause == RemovalCause::Expired {
                // It was not its time that took it out, and the update's value has a time of its own.
                self.overtake(id, RemovalCause::Removed);
            } else {
                self.overtake(id, cause);
            }
        }
    }

    pub(super) fn join(&mut self, id: Id) -> Waiting<V> {
        let pending = &mut self.state_mut().pending[id];
        Waiting::join(&mut pending.waiters, &mut pending.runner)
    }
}
