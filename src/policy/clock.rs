//! CLOCK, or second chance: a queue whose oldest entry goes round again if it was hit.

use super::store::Ring;
use super::{Eviction, OnHit, Slot, Slots};

/// The most entries that one eviction spares. It keeps a huge shard in which everything was hit
/// from stalling, and is far enough out that real traces give the textbook result.
const LONGEST_SWEEP: u32 = 1 << 16;

#[derive(Default)]
pub(crate) struct Clock {
    /// The hand is at the front.
    queue: Ring,
}

impl Eviction for Clock {
    fn on_hit(&self) -> OnHit {
        OnHit::CountTo(1)
    }

    #[inline]
    fn admit(&mut self, slots: &impl Slots, slot: Slot, _cost: Option<u64>) {
        self.queue.push(slots, slot, ());
    }

    #[inline]
    fn replace(&mut self, slots: &impl Slots, _old: Slot, new: Slot, _cost: Option<u64>) {
        self.queue.replace(slots, new);
        slots.set_uses(new, 1);
    }

    fn remove(&mut self, slots: &impl Slots, slot: Slot) {
        self.queue.remove(slots, slot);
    }

    #[inline]
    fn evict(&mut self, slots: &impl Slots) -> Option<Slot> {
        // One lap at most, since readers can set bits again as fast as the hand clears them.
        let mut chances = self.queue.len().min(LONGEST_SWEEP);
        loop {
            let (slot, ()) = self.queue.pop(slots)?;
            if slots.uses(slot) == 0 || chances == 0 {
                return Some(slot);
            }
            chances -= 1;
            slots.set_uses(slot, 0);
            self.queue.push(slots, slot, ());
        }
    }

    #[cfg(any(test, fuzzing))]
    fn validate(&self, slots: &impl Slots) -> Vec<Slot> {
        self.queue.validate(slots)
    }
}
