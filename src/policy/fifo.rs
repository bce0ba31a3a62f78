//! First in, first out.

use super::store::Ring;
use super::{Eviction, OnHit, Slot, Slots};

#[derive(Default)]
pub(crate) struct Fifo {
    queue: Ring,
}

impl Eviction for Fifo {
    fn on_hit(&self) -> OnHit {
        OnHit::CountTo(0)
    }

    #[inline]
    fn admit(&mut self, slots: &impl Slots, slot: Slot, _cost: Option<u64>) {
        self.queue.push(slots, slot, ());
    }

    #[inline(never)]
    fn replace(&mut self, slots: &impl Slots, _old: Slot, new: Slot, _cost: Option<u64>) {
        self.queue.replace(slots, new);
    }

    fn remove(&mut self, slots: &impl Slots, slot: Slot) {
        self.queue.remove(slots, slot);
    }

    #[inline]
    fn evict(&mut self, slots: &impl Slots) -> Option<Slot> {
        self.queue.pop(slots).map(|(slot, ())| slot)
    }

    #[cfg(any(test, fuzzing))]
    fn validate(&self, slots: &impl Slots) -> Vec<Slot> {
        self.queue.validate(slots)
    }
}
