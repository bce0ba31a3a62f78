//! The one way in which a value enters: for inserts, loads and updates alike.

use super::Search;
use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::{Eviction, Slot};
use crate::raw::{Reserved, Unlinked};
use crate::shard::locked::Locked;
use crate::shard::room::Shortage;
use crate::shard::{Address, Engine, Removals, WriteTime};

/// What comes with a value.
#[derive(Clone, Copy)]
pub(crate) struct Newcomer {
    /// At least 1.
    pub(crate) weight: u64,
    pub(crate) cost: Option<u64>,
    pub(crate) time: Option<WriteTime>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stored {
    /// If it had no time to live, it has expired already and nothing was evicted for it.
    Yes,
    /// Too heavy, or pins leave no room for it. The key's older value is gone.
    Refused,
    /// The key was written since the load or update began.
    Overtaken,
}

/// Who is writing: a caller with a key, or a pending load or update.
pub(in crate::shard) trait Author<'a, K, V> {
    /// Does what must be done without the lock before [`Self::confirm`] can succeed.
    fn prepare(&mut self, engine: &'a Engine<K, V>);

    fn confirm(&mut self, locked: &mut Locked<'a, K, V>) -> Standing;

    /// Ends or overtakes what is pending for the key, and gives up the key.
    fn commit(self, locked: &mut Locked<'a, K, V>) -> [Reserved; 2];
}

pub(in crate::shard) enum Standing {
    /// It may write, in place of this entry.
    Confirmed(Option<Slot>),
    Unsure,
    /// It may not. With a cause, its value counts as having been stored and taken out again.
    Overtaken(Option<RemovalCause>),
}

struct Inserter<'a, K, V> {
    key: K,
    search: Search<'a, K, V>,
}

impl<'a, K: Eq, V> Author<'a, K, V> for Inserter<'a, K, V> {
    #[inline(always)]
    fn prepare(&mut self, engine: &'a Engine<K, V>) {
        self.search.look(engine, &self.key);
    }

    #[inline(always)]
    fn confirm(&mut self, locked: &mut Locked<'a, K, V>) -> Standing {
        let confirmed = self.search.confirm(locked);
        if confirmed { Standing::Confirmed(self.search.slot()) } else { Standing::Unsure }
    }

    #[inline(always)]
    fn commit(self, locked: &mut Locked<'a, K, V>) -> [Reserved; 2] {
        self.search.overtake_pending(locked, RemovalCause::Replaced);
        locked.writer.reserve(self.key)
    }
}

/// What is to become of a newcomer.
#[derive(Clone, Copy)]
enum Verdict {
    Enter,
    Stillborn,
    Refuse,
    Overtaken(Option<RemovalCause>),
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn insert<'a>(
        &'a self,
        at: Address,
        (key, value): (K, V),
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored
    where
        K: Eq,
    {
        self.table.prefetch_ledger(at.shard);
        self.put(at, Inserter { key, search: Search::new(at) }, value, new, removals)
    }

    #[inline(always)]
    pub(in crate::shard) fn put<'a>(
        &'a self,
        at: Address,
        mut author: impl Author<'a, K, V>,
        value: V,
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        let now = new.time.map_or(0, |time| time.now);
        let mut room = self.start_room_search();
        let (mut locked, old, verdict) = loop {
            // The user's code might insert, and wait for the very room that was gathered.
            if room.gathered.weight() == 0 {
                author.prepare(self);
            }
            let mut locked = self.lock(at.shard, now);
            locked.credit.absorb(&mut room.gathered);
            let mut old = match author.confirm(&mut locked) {
                Standing::Confirmed(old) => old,
                Standing::Unsure => continue,
                Standing::Overtaken(cause) => break (locked, None, Verdict::Overtaken(cause)),
            };
            locked.state().policy.expect(at.hash);
            if new.time.is_some() {
                old = old.filter(|&slot| !locked.remove_if_expired(slot, removals));
                locked.expire_in_passing(old, removals);
            }
            if self.budget.is_too_heavy(new.weight) {
                break (locked, old, Verdict::Refuse);
            }
            if new.time.is_some_and(|time| self.is_stillborn(time)) {
                break (locked, old, Verdict::Stillborn);
            }
            match locked.make_room(new.weight, old, &mut room, removals) {
                Ok(()) => break (locked, old, Verdict::Enter),
                Err(Shortage::Pinned) => break (locked, old, Verdict::Refuse),
                Err(shortage) => {
                    cold_path();
                    locked.unlock(removals);
                    self.relieve(shortage, now, &mut room, removals);
                }
            }
        };
        let time = new.time.filter(|&time| self.is_timed(time));
        if time.is_some() {
            locked.writer.widen_if_unused();
        }
        let key = author.commit(&mut locked);
        let entry = locked.writer.fill(key, value);
        let stored = if let Verdict::Enter = verdict {
            locked.enter(entry, at.hash, old, Newcomer { time, ..new }, removals);
            Stored::Yes
        } else {
            locked.turn_away(entry, new.weight, old, verdict, removals)
        };
        let helps = new.time.is_some() && locked.takes_turn_to_help();
        locked.unlock(removals);
        if helps {
            self.help_expire(now, removals);
        }
        stored
    }
}

impl<'a, K, V> Locked<'a, K, V> {
    /// An expired entry has no standing with the policy for its successor to inherit.
    #[inline(never)]
    fn remove_if_expired(&mut self, slot: Slot, removals: &mut Removals<'a, K, V>) -> bool {
        let goes = self.has_expired(slot) && !self.is_being_updated(slot);
        if goes {
            self.remove(slot, RemovalCause::Expired, removals);
        }
        goes
    }

    /// Links an entry, for which the credit must suffice.
    #[inline(always)]
    fn enter(
        &mut self,
        entry: Unlinked,
        hash: u32,
        old: Option<Slot>,
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) {
        let (slot, timed) = (entry.slot(), new.time.is_some());
        if let Some(time) = new.time {
            self.start_times(slot, time);
        }
        let Some(old) = old else {
            self.charge(slot, new.weight);
            self.writer.link(entry, hash, timed);
            self.state_mut().arrivals.count(hash);
            let (policy, view) = self.policy();
            return policy.admit(&view, slot, new.cost);
        };
        let (cause, old_weight) = (self.cause(old, RemovalCause::Replaced), self.refund(old));
        self.charge(slot, new.weight);
        let replaced = self.writer.replace(old, entry, hash, timed);
        if self.state().pins.is_some() {
            self.move_pin(old, slot);
        }
        if !self.is_parked(slot) {
            let (policy, view) = self.policy();
            policy.replace(&view, old, slot, new.cost);
        }
        self.see_off(replaced, hash, old_weight, cause, removals);
    }

    #[cold]
    #[inline(never)]
    fn turn_away(
        &mut self,
        entry: Unlinked,
        weight: u64,
        old: Option<Slot>,
        verdict: Verdict,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        if let Some(old) = old {
            self.remove(old, self.cause(old, RemovalCause::Replaced), removals);
        }
        let (cause, stored) = match verdict {
            Verdict::Overtaken(cause) => (cause, Stored::Overtaken),
            Verdict::Stillborn => (Some(RemovalCause::Expired), Stored::Yes),
            Verdict::Refuse | Verdict::Enter => (None, Stored::Refused),
        };
        match cause {
            Some(cause) => self.report(entry, weight, cause, removals),
            None => self.retire(entry, weight),
        }
        removals.be_prompt();
        stored
    }
}
