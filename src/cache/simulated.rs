//! The live engine, driven by a replay: keys are dense numbers and hashes are given.

use std::cell::RefCell;

use super::RemovalCause;
use super::builder::{clamp_shards, default_shards};
use crate::Policy;
use crate::clock::Clock;
use crate::shard::{Newcomer, Only, Outbox, Settings, Spans, Store, Witness};

/// Every `hash` is 64 well-mixed bits, the same for the same `id`.
pub(crate) struct Simulated(Store<u32, ()>);

struct Victims<F>(RefCell<F>);

impl<F: FnMut(u32)> Witness<u32, ()> for Victims<F> {
    fn left(&self, &id: &u32, (): &(), cause: RemovalCause) {
        if cause == RemovalCause::Evicted {
            self.0.borrow_mut()(id);
        }
    }
}

struct Nobody;

impl Witness<u32, ()> for Nobody {
    fn left(&self, _: &u32, (): &(), _: RemovalCause) {}
}

impl Simulated {
    /// With `shards` at `None`, as many as a live cache has by default.
    pub(crate) fn new(
        policy: Policy,
        capacity: u64,
        shards: Option<usize>,
        weighted: bool,
    ) -> Self {
        Self(Store::new(Settings {
            capacity,
            shards: shards.map_or_else(|| default_shards(capacity, weighted), clamp_shards),
            policy,
            weighted,
            spans: Spans::NONE,
            clock: Clock::new(None),
            witnessed: false,
            witnesses_expiry: false,
        }))
    }

    #[inline]
    pub(crate) fn read(&mut self, id: u32, hash: u64) -> bool {
        self.0.read(self.0.reader(), self.0.address(hash), &id, false).is_some()
    }

    pub(crate) fn contains(&self, id: u32, hash: u64) -> bool {
        self.0.find(self.0.address(hash), &id).is_some()
    }

    /// Inserts or overwrites, and reports each victim.
    pub(crate) fn write(
        &mut self,
        id: u32,
        hash: u64,
        weight: u64,
        cost: Option<u64>,
        evicted: impl FnMut(u32),
    ) {
        let victims = Victims(RefCell::new(evicted));
        self.put(id, hash, weight, cost, Outbox::new(&self.0, &victims).witnessed());
    }

    /// The quicker `write`, for a caller that does not care who is evicted.
    pub(crate) fn insert(&mut self, id: u32, hash: u64, weight: u64, cost: Option<u64>) {
        let plain = cost.is_none() && self.0.has_plain_writes();
        if !plain || self.0.put_plainly(self.0.address(hash), id, (), &Nobody).is_err() {
            self.put(id, hash, weight, cost, Outbox::new(&self.0, &Nobody));
        }
    }

    fn put<'a>(
        &'a self,
        id: u32,
        hash: u64,
        weight: u64,
        cost: Option<u64>,
        mut outbox: Outbox<'a, u32, ()>,
    ) {
        let weight = if self.0.is_weighted() { weight.max(1) } else { 1 };
        let new = Newcomer { key: id, value: (), weight, cost, lifetime: None };
        // An entry too heavy to store just misses again.
        let _ = self.0.put(self.0.address(hash), new, None, &mut outbox);
    }

    pub(crate) fn remove(&mut self, id: u32, hash: u64) {
        self.0.remove(self.0.address(hash), &id, Only::Always, &mut Outbox::new(&self.0, &Nobody));
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear(&Nobody);
    }
}
