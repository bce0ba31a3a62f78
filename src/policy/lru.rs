//! Least recently used: an exact list in order of use.

use super::store::{List, Nodes};
use super::{Eviction, OnHit, Slot, Slots};

pub(crate) type Lru = Recency<false>;

#[derive(Default)]
pub(crate) struct Recency<const EVICTS_NEWEST: bool> {
    /// The latest use is at the back.
    order: List,
    nodes: Nodes,
}

impl<const EVICTS_NEWEST: bool> Eviction for Recency<EVICTS_NEWEST> {
    fn on_hit(&self) -> OnHit {
        OnHit::Reorder
    }

    #[inline]
    fn admit(&mut self, _slots: &impl Slots, slot: Slot, _cost: Option<u64>) {
        self.nodes.set(slot, ());
        self.order.push(&mut self.nodes, slot);
    }

    #[inline]
    fn touch(&mut self, _slots: &impl Slots, slot: Slot) {
        self.order.move_to_back(&mut self.nodes, slot);
    }

    #[inline(never)]
    fn replace(&mut self, slots: &impl Slots, old: Slot, new: Slot, cost: Option<u64>) {
        self.remove(slots, old);
        self.admit(slots, new, cost);
    }

    #[inline]
    fn remove(&mut self, _slots: &impl Slots, slot: Slot) {
        self.order.remove(&mut self.nodes, slot);
    }

    #[inline]
    fn evict(&mut self, slots: &impl Slots) -> Option<Slot> {
        let victim = if EVICTS_NEWEST { self.order.back() } else { self.order.front() }?;
        self.remove(slots, victim);
        if !EVICTS_NEWEST && let Some(next) = self.order.front() {
            slots.prefetch(next);
        }
        Some(victim)
    }

    #[cfg(any(test, fuzzing))]
    fn validate(&self, _slots: &impl Slots) -> Vec<Slot> {
        self.order.validate(&self.nodes)
    }
}
