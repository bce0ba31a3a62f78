//! Finds room for a newcomer: spare capacity first, then expired entries wherever they are, then
//! the shard's own victims, and last those of the shard that [`Donors`] names.

mod balance;
mod budget;
mod evict;

use balance::{Ask, NoVictim};
pub(super) use balance::{Balance, Donors};
pub(super) use budget::{Budget, Credit};

use super::locked::Locked;
use super::sweep::BATCH;
use super::write::Setback;
use super::{Engine, Removals};
use crate::policy::{Referral, Slot};
use crate::sync::thread;

/// How many groups of timers one insert examines in vain before it evicts, a few milliseconds'
/// work. A group seems due when its entries were renewed or rewritten, and a crowd must not stall it.
pub(super) const PATIENCE: u32 = 1 << 14;

/// Victims taken from another shard per hold of its lock.
const GATHER_BATCH: usize = 8;

/// Why a shard cannot make the room by itself.
pub(super) enum Shortage {
    /// This shard may hold expired entries, which must go first.
    ExpiredIn { shard: usize, wanted: u64 },
    /// It is well under its share or too small for the newcomer, or another holds colder entries.
    Starved(Need, Option<Referral>),
}

#[derive(Clone, Copy)]
pub(super) struct Need {
    /// The newcomer's weight, less that of the entry that it overwrites.
    wanted: u64,
    weight: u64,
    home: usize,
    /// That entry, which must stay.
    spared: Option<Slot>,
    /// The part of the home shard's evictable weight that is that entry's.
    spared_weight: u64,
    /// The part of the pinned weight that is that entry's.
    pinned_weight: u64,
}

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    /// Raises the credit to what a newcomer of this weight needs in place of `old`.
    #[inline(always)]
    pub(super) fn make_room(
        &mut self,
        weight: u64,
        old: Option<Slot>,
        patience: &mut u32,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), Setback> {
        let (engine, reused) = (self.engine, old.map_or(0, |slot| self.weight_of(slot)));
        let wanted = weight.saturating_sub(reused);
        if self.credit.top_up(wanted) {
            return Ok(());
        }
        if OPTIONS && self.now >= engine.expiry.due.earliest() && *patience > 0 {
            self.expire_for_room(wanted, old, patience, removals);
            if self.credit.weight() >= wanted {
                return Ok(());
            }
            if let Some(shard) = engine.expiry.due.find(self.now) {
                let wanted = wanted - self.credit.weight();
                return Err(Setback::Short(Shortage::ExpiredIn { shard, wanted }));
            }
        }
        if OPTIONS
            && engine.budget.pinned() > 0
            && !engine.budget.fits_beside_pins(weight, self.pinned_weight_of(old))
        {
            return Err(Setback::Rejected(None));
        }
        let is_weighted = OPTIONS && engine.weighted;
        if !is_weighted && engine.budget.is_starved(self.state().weight + 1) {
            return Err(self.starved(weight, old, None));
        }
        for _ in 0..BATCH {
            if let Err(NoVictim(referral)) = self.evict(Ask::Coldest(None), old, removals) {
                return Err(self.starved(weight, old, referral));
            }
            if !is_weighted || self.credit.weight() >= wanted {
                return Ok(());
            }
        }
        Err(self.starved(weight, old, None))
    }

    #[inline(always)]
    fn starved(&self, weight: u64, old: Option<Slot>, referral: Option<Referral>) -> Setback {
        let reused = old.map_or(0, |slot| self.weight_of(slot));
        let need = Need {
            wanted: weight.saturating_sub(reused),
            weight,
            home: self.shard,
            spared: old,
            spared_weight: if old.is_some_and(|slot| self.is_parked(slot)) { 0 } else { reused },
            pinned_weight: self.pinned_weight_of(old),
        };
        Setback::Short(Shortage::Starved(need, referral))
    }

    #[inline(always)]
    fn pinned_weight_of(&self, old: Option<Slot>) -> u64 {
        old.filter(|&slot| self.is_pinned(slot)).map_or(0, |slot| self.weight_of(slot))
    }
}

impl<K, V> Engine<K, V> {
    /// Works off a shortage with no lock held. The write then tries again.
    pub(super) fn relieve<'a>(
        &'a self,
        shortage: Shortage,
        now: u64,
        gathered: &mut Credit<'a>,
        patience: &mut u32,
        removals: &mut Removals<'a, K, V>,
    ) {
        match shortage {
            Shortage::ExpiredIn { .. } if *patience == 0 => {}
            Shortage::ExpiredIn { shard, wanted } => {
                let mut locked = self.lock(shard, now);
                locked.expire_for_room(wanted, None, patience, removals);
                locked.unlock(removals);
            }
            Shortage::Starved(need, referral) => {
                let donors = Donors::new(self.weighted, referral);
                self.gather(need, donors, now, gathered, removals);
            }
        }
    }

    /// Collects all the credit that is wanted, or else none.
    fn gather<'a>(
        &'a self,
        need: Need,
        mut donors: Donors,
        now: u64,
        credit: &mut Credit<'a>,
        removals: &mut Removals<'a, K, V>,
    ) {
        let _gathering = self.budget.start_gathering();
        let discount = |shard| if shard == need.home { need.spared_weight } else { 0 };
        let mut progressed = true;
        while !credit.top_up(need.wanted) {
            // A resize or a pin may have come since the attempt, and the next one will refuse.
            let fits = self.budget.fits_beside_pins(need.weight, need.pinned_weight);
            if !fits || !std::mem::take(&mut progressed) {
                // The rest is in the hands of other writers, or pinned, or gone: start over.
                credit.give_back();
                return thread::yield_now();
            }
            let Some((shard, mut ask)) = donors.next(&self.balance, discount) else { continue };
            let mut locked = self.lock(shard, now);
            let spared = need.spared.filter(|_| shard == need.home);
            for _ in 0..GATHER_BATCH {
                let answer = locked.evict(ask, spared, removals);
                let has_given = answer.is_ok();
                progressed |= donors.note(shard, answer);
                credit.absorb(&mut locked.credit);
                if !has_given || credit.weight() >= need.wanted {
                    break;
                }
                ask = ask.again();
            }
            locked.unlock(removals);
        }
    }

    /// Evicts part of what is over the limit. Without a weigher, a donor stops at its fair share.
    pub(super) fn shed_batch<'a>(
        &'a self,
        donors: &mut Donors,
        now: u64,
        removals: &mut Removals<'a, K, V>,
    ) {
        let Some((shard, mut ask)) = donors.next(&self.balance, |_| 0) else {
            // The excess is credit that an insert is about to spend or return.
            return thread::yield_now();
        };
        let mut locked = self.lock(shard, now);
        let fair_share = self.budget.limit() / self.shards() as u64;
        for _ in 0..BATCH {
            if self.budget.excess() == 0 {
                break;
            }
            let answer = locked.evict(ask, None, removals);
            let has_given = answer.is_ok();
            donors.note(shard, answer);
            locked.credit.give_back();
            if !has_given || !self.weighted && locked.state().evictable_weight() <= fair_share {
                break;
            }
            ask = ask.again();
        }
        locked.unlock(removals);
    }
}
