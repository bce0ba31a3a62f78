//! Inserts and overwrites.

use super::locked::Locked;
use super::outbox::is_deep_in_delivery;
use super::room::{PATIENCE, Shortage};
use super::sighting::Sighting;
use super::{Address, Flight, Outbox, Spans, Store};
use crate::RemovalCause;
use crate::policy::{Eviction, Slot};

/// Due timers that every write sees to. More than one, so that reclaiming outruns inserting.
const TIMERS_PER_WRITE: u32 = 4;

/// One write in this many also sees to another shard's timers, in case nobody writes there.
const HELP_EVERY: u32 = if cfg!(fuzzing) { 2 } else { 8 };

pub(crate) struct Newcomer<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    /// At least 1.
    pub(crate) weight: u64,
    pub(crate) cost: Option<u64>,
    /// In place of the cache's time to live.
    pub(crate) lifetime: Option<u64>,
}

pub(crate) enum Refusal<K, V> {
    /// Heavier than the capacity. The key's older value is gone.
    TooHeavy(K, V),
    /// Its time is zero. The key's older value is gone, and nothing was evicted for it.
    Expired(K, V),
    /// The key was written or removed since the flight began.
    Superseded(K, V),
}

impl<K: Eq, V> Store<K, V> {
    /// Stores an entry, and ends the key's flight. With a `claim`, that must be the flight.
    #[inline(always)]
    pub(crate) fn put<'a>(
        &'a self,
        at: Address,
        new: Newcomer<K, V>,
        claim: Option<&Flight<K, V>>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> Result<(), Refusal<K, V>> {
        let spans = Spans { live: new.lifetime.unwrap_or(self.spans.live), ..self.spans };
        let mut sighting = Sighting::new(at);
        let mut patience = PATIENCE;
        // Room gathered from other shards. The user's code never runs while any is held, since it
        // might insert, and wait for that very room.
        let mut gathered = 0;
        loop {
            if gathered == 0 {
                sighting.look(self, &new.key);
            }
            let mut locked = self.lock(at.shard);
            let mut credit = std::mem::take(&mut gathered);
            if claim.is_some_and(|flight| !locked.writer.state().flights.contains(flight)) {
                self.budget.release(credit);
                return Err(Refusal::Superseded(new.key, new.value));
            }
            if !sighting.confirm_entry(&mut locked)
                || claim.is_none() && !sighting.confirm_flights(&locked)
            {
                self.budget.release(credit);
                continue;
            }

            locked.state().policy.expect(at.hash);
            let now = locked.now(spans.any());
            let mut removed = 0;
            if locked.writer.state().wheel.is_some() {
                removed = locked.expire_in_passing(now, &mut sighting, outbox);
            }
            let old = sighting.slot();
            let too_heavy = new.weight > self.budget.limit();
            let fits = !too_heavy && spans.live.min(spans.idle) > 0;
            let reused = old.map_or(0, |slot| locked.weight_of(slot));
            let wanted = if fits { new.weight.saturating_sub(reused) } else { 0 };
            credit += removed;
            let made = locked.make_room(
                wanted,
                old,
                now,
                &mut patience,
                &mut credit,
                &mut removed,
                outbox,
            );
            if let Err(shortage) = made {
                self.budget.release(credit);
                locked.settle(0, removed, outbox);
                match shortage {
                    Shortage::ExpiredIn(shard) => {
                        self.expire_in(shard, &mut patience, wanted, outbox)
                    }
                    Shortage::Starved => {
                        gathered = self.gather(wanted, at.shard, old, reused, outbox)
                    }
                }
                continue;
            }

            if let Some(flight) = claim.or_else(|| sighting.flight(&locked).map(|flight| &**flight))
            {
                locked.state().flights.remove(flight);
            }
            // Or the writer's own pin would keep the old value from being dropped.
            sighting.entry = None;
            let (added, result) = if fits {
                let weight = new.weight;
                locked.prepare_slot(weight, now, spans);
                locked.enter(at.hash, old, new, spans.any(), outbox);
                (weight, Ok(()))
            } else {
                std::hint::cold_path();
                old.map(|slot| locked.remove(slot, RemovalCause::Replaced, outbox));
                locked.state().expirations += u64::from(!too_heavy);
                let refusal = if too_heavy { Refusal::TooHeavy } else { Refusal::Expired };
                (0, Err(refusal(new.key, new.value)))
            };
            self.budget.release(credit + reused - added);
            let helps = now >= self.agenda.earliest() && locked.takes_turn_to_help();
            locked.settle(added, removed + reused, outbox);
            if helps && let Some(shard) = self.agenda.find_due(now) {
                self.expire_in(shard, &mut (HELP_EVERY * TIMERS_PER_WRITE), u64::MAX, outbox);
            }
            outbox.chase_overdue();
            return result;
        }
    }
}

impl<'a, K, V> Locked<'a, K, V> {
    /// Takes out the sighted entry if it has expired, and a few others that have.
    #[inline(never)]
    fn expire_in_passing(
        &mut self,
        now: u64,
        sighting: &mut Sighting<'a, K, V>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let expired = sighting.entry.take_if(|entry| self.has_expired(entry.slot(), now));
        let freed =
            expired.map_or(0, |entry| self.remove(entry.slot(), RemovalCause::Expired, outbox));
        if is_deep_in_delivery() {
            return freed;
        }
        freed + self.expire(now, &mut { TIMERS_PER_WRITE }, u64::MAX, sighting.slot(), outbox)
    }

    #[inline(always)]
    fn enter(
        &mut self,
        hash: u32,
        old: Option<Slot>,
        new: Newcomer<K, V>,
        timed: bool,
        outbox: &mut Outbox<'a, K, V>,
    ) {
        if let Some(old) = old {
            let replaced = self.writer.replace(hash, old, timed, new.key, new.value);
            let (slot, replaced) = replaced.ok().expect("the entry was confirmed under this lock");
            let (policy, view) = self.policy();
            policy.replace(&view, old, slot, new.cost);
            self.dismiss(replaced, RemovalCause::Replaced, outbox);
        } else {
            let slot = self.writer.link(hash, timed, new.key, new.value);
            self.state().arrivals.count(hash);
            let (policy, view) = self.policy();
            policy.admit(&view, slot, new.cost);
        }
    }

    fn takes_turn_to_help(&mut self) -> bool {
        let writes = &mut self.state().writes;
        *writes = (*writes + 1) % HELP_EVERY;
        *writes == 0 && !is_deep_in_delivery()
    }
}
