//! What a simulation asks of a client's cache, and the caches that fill on demand.

use std::collections::BTreeSet;

use super::Schedule;
use crate::Policy;
use crate::cache::Simulated;
use crate::trace::mix;

/// A client's cache.
pub(super) trait Client {
    /// Whether a request for the item hits.
    fn request(&mut self, item: u32) -> bool;

    /// The item that the client waited for has come.
    fn fetched(&mut self, _item: u32) {}

    /// The item is on the air in `slot`. Returns whether the client took a copy.
    fn passing(&mut self, _item: u32, _slot: u64) -> bool {
        false
    }

    /// Returns whether the item was held.
    fn remove(&mut self, item: u32) -> bool;

    fn clear(&mut self);
}

/// A policy of the live cache, to which a miss costs the gap between the item's turns.
pub(super) struct Live<'a> {
    cache: Simulated,
    schedule: &'a Schedule,
}

impl<'a> Live<'a> {
    pub(super) fn new(policy: Policy, capacity: usize, schedule: &'a Schedule) -> Self {
        Self { cache: Simulated::new(policy, capacity as u64, Some(1), false), schedule }
    }
}

impl Client for Live<'_> {
    fn request(&mut self, item: u32) -> bool {
        self.cache.read(item, mix(item))
    }

    fn fetched(&mut self, item: u32) {
        self.cache.write(item, mix(item), 1, Some(self.schedule.gap(item)), |_| {});
    }

    fn remove(&mut self, item: u32) -> bool {
        let held = self.cache.contains(item, mix(item));
        self.cache.remove(item, mix(item));
        held
    }

    fn clear(&mut self) {
        self.cache.clear();
    }
}

/// Evicts the item with the lowest fixed score: MPA and PIX.
pub(super) struct Ranked {
    scores: Vec<u64>,
    held: BTreeSet<(u64, u32)>,
    capacity: usize,
}

impl Ranked {
    pub(super) fn new(scores: Vec<u64>, capacity: usize) -> Self {
        Self { scores, held: BTreeSet::new(), capacity }
    }

    fn entry(&self, item: u32) -> (u64, u32) {
        (self.scores[item as usize], item)
    }
}

impl Client for Ranked {
    fn request(&mut self, item: u32) -> bool {
        self.held.contains(&self.entry(item))
    }

    fn fetched(&mut self, item: u32) {
        if self.held.len() < self.capacity || self.held.pop_first().is_some() {
            self.held.insert(self.entry(item));
        }
    }

    fn remove(&mut self, item: u32) -> bool {
        self.held.remove(&self.entry(item))
    }

    fn clear(&mut self) {
        self.held.clear();
    }
}
