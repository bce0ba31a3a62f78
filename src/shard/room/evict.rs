//! Takes out a shard's next victim, passing over entries that are being written or are pinned.

use crate::RemovalCause;
use crate::policy::{Eviction, Slot, Slots};
use crate::shard::Removals;
use crate::shard::locked::Locked;
use crate::shard::sweep::BATCH;

impl<'a, K, V> Locked<'a, K, V> {
    /// Says whether it found a victim, which is never `spared`.
    #[inline(always)]
    pub(super) fn evict(
        &mut self,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) -> bool {
        let (policy, view) = self.policy();
        let Some(victim) = policy.evict(&view) else { return false };
        let state = self.state();
        if Some(victim) == spared || state.pending.holds_entries() || state.pins.is_some() {
            return self.evict_unless_in_use(victim, spared, removals);
        }
        self.unlink(victim, RemovalCause::Evicted, removals);
        true
    }

    /// An entry under an update goes only as a last resort. After a batch of pinned ones this
    /// gives up for now, so that the lock is not held for long.
    #[cold]
    #[inline(never)]
    fn evict_unless_in_use(
        &mut self,
        first: Slot,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) -> bool {
        let (mut passed, mut parked, mut next) = (Vec::new(), 0, Some(first));
        let victim = loop {
            let Some(slot) = next else {
                let updating = passed.iter().position(|&slot| Some(slot) != spared);
                break updating.map(|at| passed.remove(at));
            };
            if Some(slot) != spared && self.park(slot) {
                parked += 1;
            } else if Some(slot) == spared || self.is_being_updated(slot) {
                passed.push(slot);
            } else {
                break Some(slot);
            }
            if parked == BATCH {
                break None;
            }
            let (policy, view) = self.policy();
            next = policy.evict(&view);
        };
        passed.into_iter().for_each(|slot| self.readmit(slot));
        if let Some(slot) = victim {
            self.unlink(slot, self.cause(slot, RemovalCause::Evicted), removals);
        }
        victim.is_some()
    }

    /// Gives the policy back a victim that has stayed.
    pub(in crate::shard) fn readmit(&mut self, slot: Slot) {
        let (policy, view) = self.policy();
        view.set_uses(slot, 0);
        policy.admit(&view, slot, None);
    }
}
