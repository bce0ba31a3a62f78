//! Takes out a shard's next victim, passing over entries that are being written or are pinned.

use super::balance::{Ask, NoVictim};
use crate::RemovalCause;
use crate::policy::{AnyPolicy, Eviction, Slot, Slots, Victim};
use crate::shard::Removals;
use crate::shard::locked::Locked;
use crate::shard::sweep::BATCH;

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    /// The victim is never `spared`.
    #[inline(always)]
    pub(super) fn evict(
        &mut self,
        ask: Ask,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), NoVictim> {
        let (victim, hash) = self.ask_policy(ask)?;
        let state = self.state();
        if Some(victim) == spared || OPTIONS && state.pending.holds_entries() || self.has_pins() {
            return self.evict_unless_in_use(victim, ask, spared, removals);
        }
        self.unlink(victim, hash, RemovalCause::Evicted, removals);
        Ok(())
    }

    #[inline(always)]
    fn ask_policy(&mut self, ask: Ask) -> Result<(Slot, u32), NoVictim> {
        let (policy, view) = self.policy();
        let victim = match (policy, ask) {
            // Only the default is inlined into an insert.
            (AnyPolicy::Adaptive(state), _) => {
                return state.evict_with_hash(&view).ok_or(NoVictim(None));
            }
            (policy, Ask::Own) => policy.evict(&view).map_or(Victim::None, Victim::Here),
            (policy, Ask::Coldest(sent)) => policy.evict_coldest(&view, sent),
        };
        match victim {
            Victim::Here(slot) => Ok((slot, view.hash(slot))),
            Victim::Elsewhere(referral) => Err(NoVictim(Some(referral))),
            Victim::None => Err(NoVictim(None)),
        }
    }

    /// An entry under an update goes only as a last resort. After a batch of pinned ones this
    /// gives up for now, so that the lock is not held for long.
    #[cold]
    #[inline(never)]
    fn evict_unless_in_use(
        &mut self,
        first: Slot,
        mut ask: Ask,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) -> Result<(), NoVictim> {
        let (mut passed, mut parked, mut next) = (Vec::new(), 0, Ok(first));
        let victim = loop {
            let Ok(slot) = next else {
                let updating = passed.iter().position(|&slot| Some(slot) != spared);
                break updating.map_or(next, |at| Ok(passed.remove(at)));
            };
            if Some(slot) != spared && self.park(slot) {
                parked += 1;
            } else if Some(slot) == spared {
                passed.push(slot);
            } else if self.is_being_updated(slot) {
                passed.push(slot);
                // Or two shards with only such entries would refer to each other.
                ask = Ask::Own;
            } else {
                break Ok(slot);
            }
            if parked == BATCH {
                break Err(NoVictim(None));
            }
            next = self.ask_policy(ask.again()).map(|(slot, _)| slot);
        };
        passed.into_iter().for_each(|slot| self.readmit(slot));
        victim.map(|slot| {
            self.unlink(slot, self.hash_of(slot), self.cause(slot, RemovalCause::Evicted), removals)
        })
    }

    /// Gives the policy back a victim that has stayed.
    pub(in crate::shard) fn readmit(&mut self, slot: Slot) {
        let (policy, view) = self.policy();
        view.set_uses(slot, 0);
        policy.admit(&view, slot, None);
    }
}
