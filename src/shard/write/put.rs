//! The one way in which a value enters: for inserts, loads and updates alike.
//!
//! A write is a series of [attempts](Engine::attempt), each one hold of the shard's lock, and nearly
//! always just one. What stops an attempt is dealt with between two, out of line.

use super::search::{Search, Seen};
use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::{Eviction, Slot};
use crate::raw::Unlinked;
use crate::shard::locked::{Locked, ShardRef};
use crate::shard::room::{Credit, PATIENCE, Shortage};
use crate::shard::sweep::BATCH;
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

    /// For a call out of line. Passing `self` would put it in memory, where it is no constant.
    #[inline(always)]
    pub(in crate::shard) fn copy<const OPTIONS: bool>(&self) -> Self {
        let time =
            self.time.filter(|_| OPTIONS).map(|it| WriteTime { now: it.now, limit: it.limit });
        Self { weight: if OPTIONS { self.weight } else { 1 }, cost: self.cost, time }
    }

    #[inline(always)]
    fn now(self) -> u64 {
        self.time.map_or(0, |time| time.now)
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

    fn confirm<const O: bool>(&mut self, locked: &Locked<'a, K, V, O>, hash: u32) -> Standing;

    /// Ends or overtakes what is pending for the key, and puts the entry in a slot.
    fn commit<const O: bool>(
        &mut self,
        locked: &mut Locked<'a, K, V, O>,
        entry: (Self::Key, V),
    ) -> Unlinked;
}

/// An author that can make more than one attempt.
pub(in crate::shard) trait Resume<'a, K, V>: Author<'a, K, V> {
    /// Does, without the lock, what another [`Author::confirm`] needs.
    fn resume(&mut self, engine: &'a Engine<K, V>, at: Address, key: &Self::Key);
}

pub(in crate::shard) enum Standing {
    /// It may write, and the key has no entry.
    Vacant,
    /// It may write, in place of this entry.
    Occupied(Slot),
    Unsure,
    /// It may not. With a cause, its value counts as having been stored and taken out again.
    Overtaken(Option<RemovalCause>),
}

impl Standing {
    #[inline(always)]
    pub(in crate::shard) fn confirmed(entry: Option<Slot>) -> Self {
        entry.map_or(Self::Vacant, Self::Occupied)
    }
}

/// What has stopped an attempt.
pub(in crate::shard) enum Setback {
    Unsure,
    Short(Shortage),
    /// The value is not to enter, and this is what the listener hears of it.
    Rejected(Option<RemovalCause>),
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(crate) fn insert<'a, const OPTIONS: bool>(
        &'a self,
        at: Address,
        entry: (K, V),
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored
    where
        K: Eq,
    {
        let shard = self.table.shard(at.shard);
        shard.prefetch_ledger();
        let seen = Seen::look(shard, at.hash, &entry.0);
        let first = self.first_attempt::<_, OPTIONS>((at, shard), seen, entry, new, removals);
        let Err((entry, setback)) = first else { return Stored::Yes };
        let new = new.copy::<OPTIONS>();
        self.persist(at, &mut Search::unstarted(at), entry, new, setback, removals)
    }

    #[inline(always)]
    pub(in crate::shard) fn first_attempt<'a, A: Author<'a, K, V>, const OPTIONS: bool>(
        &'a self,
        place: (Address, ShardRef<'a, K, V>),
        mut author: A,
        entry: (A::Key, V),
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), ((A::Key, V), Setback)> {
        self.attempt::<A, OPTIONS>(place, &mut author, entry, new, (None, &mut { BATCH }), removals)
    }

    /// Stores the entry, or gives it back. `room` is the credit gathered from other shards, and the
    /// [patience](PATIENCE) that is left.
    #[inline(always)]
    fn attempt<'a, A: Author<'a, K, V>, const OPTIONS: bool>(
        &'a self,
        (at, shard): (Address, ShardRef<'a, K, V>),
        author: &mut A,
        entry: (A::Key, V),
        new: Newcomer,
        (gathered, patience): (Option<&mut Credit<'a>>, &mut u32),
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), ((A::Key, V), Setback)> {
        let mut locked = self.locked::<OPTIONS>(shard.lock(), at.shard, new.now());
        if let Some(gathered) = gathered {
            locked.credit.absorb(gathered);
        }
        if !OPTIONS && locked.state().has_attachments() {
            return Err((entry, Setback::Unsure));
        }
        let old = match author.confirm(&locked, at.hash) {
            Standing::Vacant => None,
            Standing::Occupied(slot) => Some(slot),
            Standing::Unsure => return Err((entry, Setback::Unsure)),
            Standing::Overtaken(_) => return Err((entry, Setback::Rejected(None))),
        };
        let old = if new.time.is_some() { locked.expire_for_write(old, removals) } else { old };
        let setback = match old {
            None => match locked.make_way(at.hash, None, new, patience, removals) {
                Ok(()) => {
                    let (entry, timed) = locked.fill(author, entry, new.time);
                    locked.admit(entry, at.hash, timed, new);
                    locked.end_write(removals);
                    return Ok(());
                }
                Err(setback) => setback,
            },
            Some(old) => match locked.make_way(at.hash, Some(old), new, patience, removals) {
                Ok(()) => {
                    let (entry, timed) = locked.fill(author, entry, new.time);
                    locked.overwrite(old, entry, at.hash, timed, new, removals);
                    locked.end_write(removals);
                    return Ok(());
                }
                Err(setback) => setback,
            },
        };
        cold_path();
        locked.unlock(removals);
        Err((entry, setback))
    }

    /// Sees a write through after its first attempt has failed.
    #[cold]
    #[inline(never)]
    pub(in crate::shard) fn persist<'a, A: Resume<'a, K, V>>(
        &'a self,
        at: Address,
        author: &mut A,
        mut entry: (A::Key, V),
        new: Newcomer,
        mut setback: Setback,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        let (mut gathered, mut patience) = (self.budget.no_credit(), PATIENCE - BATCH);
        // Before any credit is in hand: the user's code might insert, and wait for that very room.
        author.resume(self, at, &entry.0);
        loop {
            match setback {
                Setback::Unsure => {}
                Setback::Rejected(cause) => {
                    return self.turn_away(at, author, entry, new, cause, removals);
                }
                Setback::Short(shortage) => {
                    self.relieve(shortage, new.now(), &mut gathered, &mut patience, removals);
                }
            }
            let room = (Some(&mut gathered), &mut patience);
            match self.attempt::<A, true>(
                (at, self.table.shard(at.shard)),
                author,
                entry,
                new,
                room,
                removals,
            ) {
                Ok(()) => return Stored::Yes,
                Err(again) => (entry, setback) = again,
            }
            author.resume(self, at, &entry.0);
        }
    }

    /// Writes the key without storing the value: its older one goes, unless the author is overtaken.
    fn turn_away<'a, A: Resume<'a, K, V>>(
        &'a self,
        at: Address,
        author: &mut A,
        entry: (A::Key, V),
        new: Newcomer,
        cause: Option<RemovalCause>,
        removals: &mut Removals<'a, K, V>,
    ) -> Stored {
        let (mut locked, standing) = self.lock_for(at, new.now(), author, &entry.0);
        let entry = author.commit(&mut locked, entry);
        let (cause, stored) = match standing {
            Ok(old) => {
                old.inspect(|&old| {
                    locked.remove(old, locked.cause(old, RemovalCause::Replaced), removals)
                });
                (cause, if cause.is_some() { Stored::Yes } else { Stored::Refused })
            }
            Err(cause) => (cause, Stored::Overtaken),
        };
        match cause {
            Some(cause) => locked.report(entry, new.weight, cause, removals),
            None => locked.retire(entry, new.weight),
        }
        removals.be_prompt();
        locked.unlock(removals);
        stored
    }

    /// Locks the shard once the author is confirmed, with the key's entry, or overtaken, with the
    /// cause.
    pub(in crate::shard) fn lock_for<'a, A: Resume<'a, K, V>>(
        &'a self,
        at: Address,
        now: u64,
        author: &mut A,
        key: &A::Key,
    ) -> (Locked<'a, K, V>, Result<Option<Slot>, Option<RemovalCause>>) {
        loop {
            let locked = self.lock(at.shard, now);
            match author.confirm(&locked, at.hash) {
                Standing::Vacant => return (locked, Ok(None)),
                Standing::Occupied(slot) => return (locked, Ok(Some(slot))),
                Standing::Overtaken(cause) => return (locked, Err(cause)),
                Standing::Unsure => drop(locked),
            }
            author.resume(self, at, key);
        }
    }
}

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    /// Does the write's share of expiring. Returns the key's entry if that is still there: an
    /// expired one has no standing with the policy for its successor to inherit.
    #[inline(always)]
    fn expire_for_write(
        &mut self,
        old: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) -> Option<Slot> {
        let old = old.filter(|&slot| {
            let goes = self.has_expired(slot) && !self.is_being_updated(slot);
            if goes {
                self.remove(slot, RemovalCause::Expired, removals);
            }
            !goes
        });
        self.expire_in_passing(old, removals);
        old
    }

    /// Makes room, unless the newcomer is not to enter.
    #[inline(always)]
    fn make_way(
        &mut self,
        hash: u32,
        old: Option<Slot>,
        new: Newcomer,
        patience: &mut u32,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), Setback> {
        if old.is_none() {
            self.state().policy.expect(hash);
        }
        if new.weight > self.engine.budget.heaviest_entry() {
            return Err(Setback::Rejected(None));
        }
        if new.time.is_some_and(|time| self.engine.is_stillborn(time)) {
            return Err(Setback::Rejected(Some(RemovalCause::Expired)));
        }
        self.make_room(new.weight, old, patience, removals)
    }

    /// Puts the entry and its times in a slot, and says whether it has any.
    #[inline(always)]
    fn fill<A: Author<'a, K, V>>(
        &mut self,
        author: &mut A,
        entry: (A::Key, V),
        time: Option<WriteTime>,
    ) -> (Unlinked, bool) {
        let time = time.filter(|&time| self.engine.is_timed(time));
        if time.is_some() {
            self.writer.widen_if_unused();
        }
        let entry = author.commit(self, entry);
        if let Some(time) = time {
            self.start_times(&entry, time);
        }
        (entry, time.is_some())
    }

    #[inline(always)]
    fn admit(&mut self, entry: Unlinked, hash: u32, timed: bool, new: Newcomer) {
        let slot = entry.slot();
        self.charge(slot, new.weight);
        self.writer.link(entry, hash, timed);
        let (policy, view) = self.policy();
        policy.admit_with_hash(&view, slot, hash, new.cost);
    }

    #[inline(always)]
    fn overwrite(
        &mut self,
        old: Slot,
        entry: Unlinked,
        hash: u32,
        timed: bool,
        new: Newcomer,
        removals: &mut Removals<'a, K, V>,
    ) {
        // Only an entry under an update can still be here past its time.
        let is_expired = OPTIONS && self.now > 0 && self.has_expired(old);
        let cause = if is_expired { RemovalCause::Expired } else { RemovalCause::Replaced };
        let (slot, old_weight) = (entry.slot(), self.refund(old));
        self.charge(slot, new.weight);
        let replaced = self.writer.replace(old, entry, hash, timed);
        if self.has_pins() {
            self.move_pin(old, slot);
        }
        if !self.is_parked(slot) {
            let (policy, view) = self.policy();
            policy.replace(&view, old, slot, new.cost);
        }
        self.see_off(replaced, hash, old_weight, cause, removals);
    }

    #[inline(always)]
    fn end_write(mut self, removals: &mut Removals<'a, K, V>) {
        let (engine, now, helps) = (self.engine, self.now, OPTIONS && self.takes_turn_to_help());
        let home = self.shard;
        self.unlock(removals);
        if helps {
            engine.help_expire(home, now, removals);
        }
    }
}
