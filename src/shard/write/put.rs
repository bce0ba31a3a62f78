//! The one way in which a value enters: for inserts, loads and updates alike.

use super::Search;
use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::{Eviction, Slot};
use crate::raw::Unlinked;
use crate::shard::locked::Locked;
use crate::shard::room::{RoomSearch, Shortage};
use crate::shard::{Address, Engine, Removals, WriteTime};

/// What comes with a value.
#[derive(Clone, Copy)]
pub(crate) struct Newcomer {
    /// At least 1.
    pub(crate) weight: u64,
    pub(crate) cost: Option<u64>,
    pub(crate) time: Option<WriteTime>,
}

impl Newcomer {
    /// For a cache with no weigher that keeps no time.
    #[inline(always)]
    pub(crate) fn bare(cost: Option<u64>) -> Self {
        Self { weight: 1, cost, time: None }
    }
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
    /// The key, in whatever form the author has it.
    type Key;

    fn confirm<const W: bool>(&mut self, locked: &mut Locked<'a, K, V, W>) -> Standing;

    /// Does, without the lock, what another [`Self::confirm`] needs.
    fn resume(&mut self, engine: &'a Engine<K, V>, key: &Self::Key);

    /// Ends or overtakes what is pending for the key, and puts the entry in a slot.
    fn commit<const W: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, W>,
        key: Self::Key,
        value: V,
    ) -> Unlinked;
}

pub(in crate::shard) enum Standing {
    /// It may write, in place of this entry.
    Confirmed(Option<Slot>),
    Unsure,
    /// It may not. With a cause, its value counts as having been stored and taken out again.
    Overtaken(Option<RemovalCause>),
}

impl<'a, K: Eq, V> Author<'a, K, V> for Search<'a, K, V> {
    type Key = K;

    #[inline(always)]
    fn confirm<const W: bool>(&mut self, locked: &mut Locked<'a, K, V, W>) -> Standing {
        if Search::confirm(self, locked) {
            Standing::Confirmed(self.slot())
        } else {
            Standing::Unsure
        }
    }

    fn resume(&mut self, engine: &'a Engine<K, V>, key: &K) {
        Search::resume(self, engine, key);
    }

    #[inline(always)]
    fn commit<const W: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, W>,
        key: K,
        value: V,
    ) -> Unlinked {
        self.overtake_pending(locked, RemovalCause::Replaced);
        // Or the writer itself would keep the old value from being dropped.
        self.entry = None;
        locked.writer.store(key, value)
    }
}

/// Why a newcomer does not enter.
#[derive(Clone, Copy)]
enum Rejection {
    Stillborn,
    NoRoom,
    Overtaken(Option<RemovalCause>),
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn insert<'a, const WEIGHTED: bool>(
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
        let search = &mut Search::start(self, at, &key);
        self.put::<_, WEIGHTED>(at, search, (key, value), new, removals)
    }

    #[inline(always)]
    pub(in crate::shard) fn put<'a, A: Author<'a, K, V>, const WEIGHTED: bool>(
        &'a self,
        at: Address,
        author: &mut A,
        (key, value): (A::Key, V),
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        let now = new.time.map_or(0, |time| time.now);
        let mut room = self.start_room_search();
        loop {
            let shortage = 'locked: {
                let mut locked = self.lock_as::<WEIGHTED>(at.shard, now);
                locked.credit.absorb(&mut room.gathered);
                let mut old = None;
                let rejection = match author.confirm(&mut locked) {
                    Standing::Unsure => break 'locked None,
                    Standing::Overtaken(cause) => Some(Rejection::Overtaken(cause)),
                    Standing::Confirmed(entry) => {
                        old = locked.prepare_for(at.hash, entry, new, removals);
                        match locked.make_way(old, new, &mut room, removals) {
                            Ok(rejection) => rejection,
                            Err(shortage) => {
                                locked.settle(removals);
                                break 'locked Some(shortage);
                            }
                        }
                    }
                };
                let time = new.time.filter(|&time| self.is_timed(time));
                if time.is_some() {
                    locked.writer.widen_if_unused();
                }
                let entry = author.commit(&mut locked, key, value);
                if let Some(rejection) = rejection {
                    return locked.turn_away(entry, new.weight, old, rejection, removals);
                }
                locked.enter(entry, at.hash, old, Newcomer { time, ..new }, removals);
                locked.settle(removals);
                if new.time.is_some() && locked.takes_turn_to_help() {
                    drop(locked);
                    self.help_expire(now, removals);
                }
                return Stored::Yes;
            };
            cold_path();
            if let Some(shortage) = shortage {
                self.relieve(shortage, now, &mut room, removals);
            }
            // Not with credit in hand: the user's code might insert, and wait for that very room.
            if room.gathered.weight() == 0 {
                author.resume(self, &key);
            }
        }
    }
}

impl<'a, K, V, const WEIGHTED: bool> Locked<'a, K, V, WEIGHTED> {
    /// Does the write's share of expiring. Returns the key's entry if that is still there.
    #[inline(always)]
    fn prepare_for(
        &mut self,
        hash: u32,
        mut old: Option<Slot>,
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Option<Slot> {
        if new.time.is_some() {
            old = old.filter(|&slot| !self.remove_if_expired(slot, removals));
            self.expire_in_passing(old, removals);
        }
        if old.is_none() {
            self.state().policy.expect(hash);
        }
        old
    }

    /// Makes room, unless the newcomer is not to enter.
    #[inline(always)]
    fn make_way(
        &mut self,
        old: Option<Slot>,
        new: Newcomer,
        room: &mut RoomSearch<'a>,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<Option<Rejection>, Shortage> {
        if self.engine.budget.is_too_heavy(new.weight) {
            return Ok(Some(Rejection::NoRoom));
        }
        if new.time.is_some_and(|time| self.engine.is_stillborn(time)) {
            return Ok(Some(Rejection::Stillborn));
        }
        match self.make_room(new.weight, old, room, removals) {
            Ok(()) => Ok(None),
            Err(Shortage::Pinned) => Ok(Some(Rejection::NoRoom)),
            Err(shortage) => Err(shortage),
        }
    }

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
            let (policy, view) = self.policy();
            return policy.admit(&view, slot, new.cost);
        };
        // Only an entry under an update can still be here past its time.
        let is_expired = self.now > 0 && self.has_expired(old);
        let cause = if is_expired { RemovalCause::Expired } else { RemovalCause::Replaced };
        let old_weight = self.refund(old);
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
        rejection: Rejection,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        if let Some(old) = old {
            self.remove(old, self.cause(old, RemovalCause::Replaced), removals);
        }
        let (cause, stored) = match rejection {
            Rejection::Overtaken(cause) => (cause, Stored::Overtaken),
            Rejection::Stillborn => (Some(RemovalCause::Expired), Stored::Yes),
            Rejection::NoRoom => (None, Stored::Refused),
        };
        match cause {
            Some(cause) => self.report(entry, weight, cause, removals),
            None => self.retire(entry, weight),
        }
        removals.be_prompt();
        self.settle(removals);
        stored
    }
}
