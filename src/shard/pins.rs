//! Entries that may not be evicted.
//!
//! A pinned entry keeps its place in the policy. Only if it comes up as a victim is it *parked*:
//! kept out of the policy until its last pin ends, and then admitted anew.

use std::collections::BTreeMap;

use super::locked::Locked;
use super::{Address, Engine, Listener, Removals};
use crate::policy::Slot;
use crate::raw::EntryRef;

/// Names a pinned entry through overwrites, which change its slot.
pub(crate) struct PinId {
    shard: usize,
    number: u64,
}

struct Pin {
    number: u64,
    holders: usize,
    parked: bool,
}

/// A shard's pinned entries. It has at least one.
#[derive(Default)]
pub(super) struct Pins {
    by_slot: BTreeMap<Slot, Pin>,
    slots: BTreeMap<u64, Slot>,
}

impl Pins {
    /// Each pinned slot, and whether it is parked.
    #[cfg(any(test, fuzzing))]
    pub(super) fn validate(&self) -> impl Iterator<Item = (Slot, bool)> {
        assert!(!self.slots.is_empty() && self.slots.len() == self.by_slot.len());
        assert!(self.slots.iter().all(|(number, slot)| self.by_slot[slot].number == *number));
        self.by_slot.iter().map(|(&slot, pin)| (slot, pin.parked))
    }
}

impl<K, V> Engine<K, V> {
    /// `None` if the entry has left.
    pub(crate) fn pin(&self, at: Address, entry: &EntryRef<'_, K, V>) -> Option<PinId> {
        let (mut locked, slot) = (self.lock(at.shard, 0), entry.slot());
        if !locked.writer.links(at.hash, slot) {
            return None;
        }
        let (weight, state) = (locked.weight_of(slot), locked.state_mut());
        let pins = state.pins.get_or_insert_default();
        let pin = pins.by_slot.entry(slot).or_insert_with(|| {
            let number = state.pending.next_serial();
            pins.slots.insert(number, slot);
            self.budget.change_pinned(0, weight);
            Pin { number, holders: 0, parked: false }
        });
        pin.holders += 1;
        Some(PinId { shard: at.shard, number: pin.number })
    }

    pub(crate) fn unpin(&self, id: &PinId, listener: &dyn Listener<K, V>) {
        {
            let mut removals = Removals::new(self, listener);
            let mut locked = self.lock(id.shard, 0);
            let Some(pins) = &mut locked.state_mut().pins else { return };
            let Some(&slot) = pins.slots.get(&id.number) else { return };
            let pin = pins.by_slot.get_mut(&slot).expect("the two maps agree");
            pin.holders -= 1;
            if pin.holders > 0 {
                return;
            }
            if pin.parked {
                locked.readmit(slot);
            }
            locked.forget_pin(slot, locked.weight_of(slot));
            locked.unlock(&mut removals);
        }
        self.shed_excess(listener);
    }
}

impl<K, V, const OPTIONS: bool> Locked<'_, K, V, OPTIONS> {
    #[inline(always)]
    fn pin_of(&self, slot: Slot) -> Option<&Pin> {
        self.state().pins.as_ref().filter(|_| OPTIONS)?.by_slot.get(&slot)
    }

    pub(super) fn is_pinned(&self, slot: Slot) -> bool {
        self.pin_of(slot).is_some()
    }

    #[inline(always)]
    pub(super) fn is_parked(&self, slot: Slot) -> bool {
        self.pin_of(slot).is_some_and(|pin| pin.parked)
    }

    /// Keeps the policy's victim if it is pinned, and says whether it is.
    pub(super) fn park(&mut self, victim: Slot) -> bool {
        let weight = self.weight_of(victim);
        let Some(pins) = &mut self.state_mut().pins else { return false };
        let Some(pin) = pins.by_slot.get_mut(&victim) else { return false };
        pin.parked = true;
        self.state_mut().parked_weight += weight;
        true
    }

    /// Hands the pin of an overwritten entry, if it has one, on to its successor.
    #[cold]
    pub(super) fn move_pin(&mut self, old: Slot, new: Slot) {
        let (before, after, engine) = (self.weight_of(old), self.weight_of(new), self.engine);
        let Some(pins) = &mut self.state_mut().pins else { return };
        let Some(pin) = pins.by_slot.remove(&old) else { return };
        let parked = pin.parked;
        engine.budget.change_pinned(before, after);
        pins.slots.insert(pin.number, new);
        pins.by_slot.insert(new, pin);
        if parked {
            self.state_mut().parked_weight = self.state().parked_weight - before + after;
        }
    }

    #[cold]
    pub(super) fn forget_pin(&mut self, slot: Slot, weight: u64) {
        let engine = self.engine;
        let Some(pins) = &mut self.state_mut().pins else { return };
        let Some(pin) = pins.by_slot.remove(&slot) else { return };
        pins.slots.remove(&pin.number);
        engine.budget.change_pinned(weight, 0);
        if pins.by_slot.is_empty() {
            self.state_mut().pins = None;
        }
        self.state_mut().parked_weight -= if pin.parked { weight } else { 0 };
        // If the pin held a shrink up, its room is not for a newcomer.
        self.credit.give_back_overdraft();
    }
}
