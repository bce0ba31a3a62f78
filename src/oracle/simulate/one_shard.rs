//! One shard of a cache over dense ids, which runs the live policy code.

use std::cell::Cell;

use crate::Policy;
use crate::policy::{AnyPolicy, Eviction, HASH_BITS, OnHit, Slot, Slots};

#[derive(Default)]
struct Entry {
    id: u32,
    hash: u32,
    weight: u64,
    uses: Cell<u8>,
    link: Cell<u32>,
}

impl Slots for Vec<Entry> {
    fn uses(&self, slot: Slot) -> u8 {
        self[slot as usize].uses.get()
    }
    fn set_uses(&self, slot: Slot, uses: u8) {
        self[slot as usize].uses.set(uses);
    }
    fn hash(&self, slot: Slot) -> u32 {
        self[slot as usize].hash
    }
    fn link(&self, slot: Slot) -> u32 {
        self[slot as usize].link.get()
    }
    fn set_link(&self, slot: Slot, link: u32) {
        self[slot as usize].link.set(link);
    }
    fn weight(&self, slot: Slot) -> u64 {
        self[slot as usize].weight
    }
}

pub(super) struct Simulated {
    policy: AnyPolicy,
    entries: Vec<Entry>,
    vacant: Vec<Slot>,
    slots: ahash::AHashMap<u32, Slot>,
    capacity: u64,
    free: u64,
}

impl Simulated {
    pub fn new(policy: Policy, capacity: u64, _shards: Option<usize>, _weighted: bool) -> Self {
        let (entries, vacant, slots) = Default::default();
        Self { policy: AnyPolicy::new(policy), entries, vacant, slots, capacity, free: capacity }
    }

    pub fn read(&mut self, id: u32, _hash: u64) -> bool {
        let Some(&slot) = self.slots.get(&id) else { return false };
        match self.policy.on_hit() {
            OnHit::CountTo(top) => {
                self.entries.set_uses(slot, top.min(self.entries.uses(slot) + 1))
            }
            OnHit::Reorder => self.policy.touch(&self.entries, slot),
        }
        true
    }

    pub fn contains(&self, id: u32, _hash: u64) -> bool {
        self.slots.contains_key(&id)
    }

    pub fn write(
        &mut self,
        id: u32,
        hash: u64,
        weight: u64,
        cost: Option<u64>,
        mut evicted: impl FnMut(u32),
    ) {
        self.remove(id, hash);
        if weight > self.capacity {
            return;
        }
        while self.free < weight
            && let Some(slot) = self.policy.evict(&self.entries)
        {
            evicted(self.release(slot));
        }
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            self.entries.len() as Slot - 1
        });
        let hash = hash as u32 % (1 << HASH_BITS);
        self.entries[slot as usize] = Entry { id, hash, weight, ..Entry::default() };
        self.slots.insert(id, slot);
        self.free -= weight;
        self.policy.admit(&self.entries, slot, cost);
    }

    pub fn remove(&mut self, id: u32, _hash: u64) {
        if let Some(&slot) = self.slots.get(&id) {
            self.policy.remove(&self.entries, slot);
            self.release(slot);
        }
    }

    pub fn clear(&mut self) {
        while let Some(slot) = self.policy.evict(&self.entries) {
            self.release(slot);
        }
    }

    fn release(&mut self, slot: Slot) -> u32 {
        let Entry { id, weight, .. } = self.entries[slot as usize];
        self.slots.remove(&id);
        self.vacant.push(slot);
        self.free += weight;
        id
    }
}
