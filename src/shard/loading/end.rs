//! Ends a load or an update: with a value, with the key's removal, or with no change.
//!
//! Each call leaves those who wait in a [`Wakeup`], for the caller to serve before any listener runs.

use super::table::{Id, Kind, Status};
use super::{Stake, Ticket, Waiting, Wakeup};
use crate::RemovalCause;
use crate::raw::{Reserved, Unlinked};
use crate::shard::locked::Locked;
use crate::shard::write::{Author, Standing};
use crate::shard::{Engine, Newcomer, Removals, Stored};

/// A ticket's holder as the author of a write.
struct Holder<'w, V> {
    id: Id,
    wakeup: &'w mut Wakeup<V>,
    /// The update that has paused this load.
    paused_by: Option<Waiting<V>>,
    may_wait: bool,
}

impl<'w, V> Holder<'w, V> {
    #[inline(always)]
    fn new(id: Id, wakeup: &'w mut Wakeup<V>) -> Self {
        Self { id, wakeup, paused_by: None, may_wait: true }
    }

    /// Ends it as one that writes the key, and returns the table's token.
    #[inline(always)]
    fn end<K, const W: bool>(&mut self, locked: &mut Locked<'_, K, V, W>) -> Reserved {
        if let Some(load) = locked.state().pending.paused_by(self.id) {
            locked.overtake(load, RemovalCause::Replaced);
        }
        locked.unlist(self.id, 0, self.wakeup)
    }
}

impl<'a, K, V> Author<'a, K, V> for Holder<'_, V> {
    type Key = Reserved;

    #[inline(always)]
    fn confirm<const W: bool>(&mut self, locked: &mut Locked<'a, K, V, W>) -> Standing {
        let pending = &locked.state().pending[self.id];
        match pending.status {
            Status::Running => Standing::Confirmed(pending.entry),
            Status::PausedBy(update) if self.may_wait => {
                self.paused_by = Some(locked.join(update));
                Standing::Unsure
            }
            Status::PausedBy(_) => Standing::Overtaken(None),
            Status::Overtaken(cause) => {
                Standing::Overtaken((pending.kind == Kind::Update).then_some(cause))
            }
        }
    }

    fn resume(&mut self, _: &'a Engine<K, V>, _: &Reserved) {
        if let Some(mut update) = self.paused_by.take() {
            self.may_wait = update.block(Stake::Load);
        }
    }

    #[inline(always)]
    fn commit<const W: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, W>,
        key: Reserved,
        value: V,
    ) -> Unlinked {
        let other = self.end(locked);
        locked.writer.fill([key, other], value)
    }
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn end_with_value<'a, const WEIGHTED: bool>(
        &'a self,
        Ticket { at, id, key }: Ticket,
        value: V,
        new: Newcomer,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        self.put::<_, WEIGHTED>(at, &mut Holder::new(id, wakeup), (key, value), new, removals)
    }

    /// Says whether it was not overtaken.
    pub(crate) fn end_with_removal<'a>(
        &'a self,
        ticket: Ticket,
        now: u64,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> bool {
        let mut holder = Holder::new(ticket.id, wakeup);
        let (mut locked, old) = loop {
            holder.resume(self, &ticket.key);
            let mut locked = self.lock(ticket.at.shard, now);
            match holder.confirm(&mut locked) {
                Standing::Confirmed(old) => break (locked, Some(old)),
                Standing::Overtaken(_) => break (locked, None),
                Standing::Unsure => {}
            }
        };
        let other = holder.end(&mut locked);
        locked.retire_key([ticket.key, other]);
        if let Some(slot) = old.flatten() {
            removals.be_prompt();
            locked.remove(slot, locked.cause(slot, RemovalCause::Removed), removals);
        }
        locked.unlock(removals);
        old.is_some()
    }

    /// If it was a refresh, the next may start from `retry_at`.
    pub(crate) fn end_unchanged<'a>(
        &'a self,
        ticket: Ticket,
        retry_at: u64,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) {
        let mut locked = self.lock(ticket.at.shard, 0);
        let table = &mut locked.state_mut().pending;
        if let Some(load) = table.paused_by(ticket.id) {
            table[load].status = Status::Running;
        }
        // Its timer was put off if it expired meanwhile.
        if let Some(slot) = table[ticket.id].held()
            && let Some(deadline) = locked.times(slot).map(|times| times.last_deadline())
        {
            locked.schedule(slot, deadline);
        }
        let other = locked.unlist(ticket.id, retry_at, wakeup);
        locked.retire_key([ticket.key, other]);
        locked.unlock(removals);
    }
}

impl<K, V, const WEIGHTED: bool> Locked<'_, K, V, WEIGHTED> {
    #[inline(always)]
    fn unlist(&mut self, id: Id, retry_at: u64, wakeup: &mut Wakeup<V>) -> Reserved {
        if self.state().pending[id].kind == Kind::Refresh {
            self.end_refresh(id, retry_at);
        }
        let pending = self.state_mut().pending.remove(id);
        wakeup.take_over(pending.waiters);
        pending.key
    }
}
