//! Ends a load or an update: with a value, with the key's removal, or with no change.
//!
//! Each call leaves those who wait in a [`Wakeup`], for the caller to serve before any listener runs.

use super::table::{Kind, Status};
use super::{Stake, Ticket, Waiting, Wakeup};
use crate::RemovalCause;
use crate::raw::Reserved;
use crate::shard::locked::Locked;
use crate::shard::write::{Author, Standing};
use crate::shard::{Engine, Newcomer, Removals, Stored};

/// A ticket's holder as the author of a write.
struct Holder<'w, V> {
    ticket: Ticket,
    wakeup: &'w mut Wakeup<V>,
    /// The update that has paused this load.
    paused_by: Option<Waiting<V>>,
    may_wait: bool,
}

impl<'w, V> Holder<'w, V> {
    #[inline(always)]
    fn new(ticket: Ticket, wakeup: &'w mut Wakeup<V>) -> Self {
        Self { ticket, wakeup, paused_by: None, may_wait: true }
    }
}

impl<'a, K, V> Author<'a, K, V> for Holder<'_, V> {
    #[inline(always)]
    fn prepare(&mut self, _: &'a Engine<K, V>) {
        if let Some(mut update) = self.paused_by.take() {
            self.may_wait = update.block(Stake::Load);
        }
    }

    #[inline(always)]
    fn confirm(&mut self, locked: &mut Locked<'a, K, V>) -> Standing {
        let pending = &locked.state().pending[self.ticket.id];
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

    #[inline(always)]
    fn commit(self, locked: &mut Locked<'a, K, V>) -> [Reserved; 2] {
        if let Some(load) = locked.state().pending.paused_by(self.ticket.id) {
            locked.overtake(load, RemovalCause::Replaced);
        }
        locked.unlist(self.ticket, 0, self.wakeup)
    }
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn end_with_value<'a>(
        &'a self,
        ticket: Ticket,
        value: V,
        new: Newcomer,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        self.put(ticket.at, Holder::new(ticket, wakeup), value, new, removals)
    }

    /// Says whether it was not overtaken.
    pub(crate) fn end_with_removal<'a>(
        &'a self,
        ticket: Ticket,
        now: u64,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> bool {
        let (shard, mut holder) = (ticket.at.shard, Holder::new(ticket, wakeup));
        let (mut locked, old) = loop {
            holder.prepare(self);
            let mut locked = self.lock(shard, now);
            match holder.confirm(&mut locked) {
                Standing::Confirmed(old) => break (locked, Some(old)),
                Standing::Overtaken(_) => break (locked, None),
                Standing::Unsure => {}
            }
        };
        let key = holder.commit(&mut locked);
        locked.retire_key(key);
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
        let key = locked.unlist(ticket, retry_at, wakeup);
        locked.retire_key(key);
        locked.unlock(removals);
    }
}

impl<K, V> Locked<'_, K, V> {
    #[inline(always)]
    fn unlist(&mut self, ticket: Ticket, retry_at: u64, wakeup: &mut Wakeup<V>) -> [Reserved; 2] {
        if self.state().pending[ticket.id].kind == Kind::Refresh {
            self.end_refresh(ticket.id, retry_at);
        }
        let pending = self.state_mut().pending.remove(ticket.id);
        wakeup.take_over(pending.waiters);
        [pending.key, ticket.key]
    }
}
