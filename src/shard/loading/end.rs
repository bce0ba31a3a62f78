//! Ends a load or an update: with a value, with the key's removal, or with no change.
//!
//! Each call leaves those who wait in a [`Wakeup`], for the caller to serve before any listener runs.

use super::table::{Id, Kind, Status};
use super::{Stake, Ticket, Wakeup};
use crate::RemovalCause;
use crate::raw::{Reserved, Unlinked};
use crate::shard::locked::Locked;
use crate::shard::write::{Author, Resume, Standing};
use crate::shard::{Address, Engine, Newcomer, Removals, Stored};

/// A ticket's holder as the author of a write.
struct Holder<'w, V> {
    id: Id,
    wakeup: &'w mut Wakeup<V>,
}

impl<V> Holder<'_, V> {
    /// Ends it as one that writes the key, and returns the table's token.
    #[inline(always)]
    fn end<K, const OPTIONS: bool>(&mut self, locked: &mut Locked<'_, K, V, OPTIONS>) -> Reserved {
        let table = &locked.state().pending;
        // Only loads of a missing key end without `OPTIONS`.
        if OPTIONS && table[self.id].kind != Kind::Load {
            table.paused_by(self.id).inspect(|&load| locked.overtake(load, RemovalCause::Replaced));
            locked.end_refresh(self.id, 0);
        }
        locked.unlist(self.id, self.wakeup)
    }
}

impl<'a, K, V> Author<'a, K, V> for Holder<'_, V> {
    type Key = Reserved;

    #[inline(always)]
    fn confirm<const OPTIONS: bool>(
        &mut self,
        locked: &Locked<'a, K, V, OPTIONS>,
        _: u32,
    ) -> Standing {
        let pending = &locked.state().pending[self.id];
        match pending.status {
            Status::Running if OPTIONS => Standing::confirmed(pending.entry),
            // The shard has no attachments, so this knows of no entry.
            Status::Running if pending.kind == Kind::Load => Standing::Vacant,
            Status::Running | Status::PausedBy(_) => Standing::Unsure,
            Status::Overtaken(cause) => {
                Standing::Overtaken((pending.kind == Kind::Update).then_some(cause))
            }
        }
    }

    #[inline(always)]
    fn commit<const O: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, O>,
        (key, value): (Reserved, V),
    ) -> Unlinked {
        let other = self.end(locked);
        locked.writer.fill([key, other], value)
    }
}

impl<'a, K, V> Resume<'a, K, V> for Holder<'_, V> {
    /// Waits for the update that has paused this load, or gives way to it.
    fn resume(&mut self, engine: &'a Engine<K, V>, at: Address, _: &Reserved) {
        let mut locked = engine.lock(at.shard, 0);
        let Status::PausedBy(update) = locked.state().pending[self.id].status else { return };
        let mut waiting = locked.join(update);
        drop(locked);
        if !waiting.block(Stake::Store) {
            engine.lock(at.shard, 0).overtake(self.id, RemovalCause::Replaced);
        }
    }
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn end_with_value<'a, const OPTIONS: bool>(
        &'a self,
        Ticket { at, id, key }: Ticket,
        value: V,
        new: Newcomer,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        let first = self.first_attempt::<_, OPTIONS>(
            (at, self.table.shard(at.shard)),
            Holder { id, wakeup },
            (key, value),
            new,
            removals,
        );
        let Err((entry, setback)) = first else { return Stored::Yes };
        self.persist(
            at,
            &mut Holder { id, wakeup },
            entry,
            new.copy::<OPTIONS>(),
            setback,
            removals,
        )
    }

    /// Says whether it was not overtaken.
    pub(crate) fn end_with_removal<'a>(
        &'a self,
        Ticket { at, id, key }: Ticket,
        now: u64,
        wakeup: &mut Wakeup<V>,
        removals: &mut Removals<'a, K, V>,
    ) -> bool {
        let mut holder = Holder { id, wakeup };
        let (mut locked, standing) = self.lock_for(at, now, &mut holder, &key);
        let other = holder.end(&mut locked);
        locked.retire_key([key, other]);
        if let Ok(Some(slot)) = standing {
            removals.be_prompt();
            locked.remove(slot, locked.cause(slot, RemovalCause::Removed), removals);
        }
        locked.unlock(removals);
        standing.is_ok()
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
        locked.end_refresh(ticket.id, retry_at);
        let other = locked.unlist(ticket.id, wakeup);
        locked.retire_key([ticket.key, other]);
        locked.unlock(removals);
    }
}

impl<K, V, const OPTIONS: bool> Locked<'_, K, V, OPTIONS> {
    #[inline(always)]
    fn unlist(&mut self, id: Id, wakeup: &mut Wakeup<V>) -> Reserved {
        let (key, waiters) = self.state_mut().pending.remove(id);
        if waiters.is_some() {
            wakeup.take_over(waiters);
        }
        key
    }
}
