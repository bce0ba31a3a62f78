//! The live engine, driven by a replay: keys are dense numbers and hashes are given.

use std::cell::RefCell;
use std::time::Duration;

use super::RemovalCause;
use super::builder::{clamp_shards, default_shards};
use crate::clock::Clock;
use crate::shard::{Newcomer, Only, Outbox, Settings, Spans, Store, Witness};
use crate::trace::Lifetimes;
use crate::{ManualClock, Policy};

/// Every `hash` is 64 well-mixed bits, the same for the same `id`.
pub(crate) struct Simulated {
    store: Store<u32, ()>,
    clock: ManualClock,
    /// The lifetime of the entries stored from now on, in place of the cache's time to live.
    lifetime: Option<u64>,
}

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
        Self::expiring(policy, capacity, shards, weighted, Lifetimes::ENDLESS)
    }

    /// A cache with a time to live and a time to idle, whose clock stands at 0.
    pub(crate) fn expiring(
        policy: Policy,
        capacity: u64,
        shards: Option<usize>,
        weighted: bool,
        Lifetimes { live, idle }: Lifetimes,
    ) -> Self {
        let clock = ManualClock::new();
        let store = Store::new(Settings {
            capacity,
            shards: shards.map_or_else(|| default_shards(capacity, weighted), clamp_shards),
            policy,
            weighted,
            spans: Spans { live, idle, ..Spans::NONE },
            clock: Clock::new(Some(clock.clone())),
            witnessed: false,
            witnesses_expiry: false,
        });
        Self { store, clock, lifetime: None }
    }

    /// Moves the clock forward to `now`, and gives the entries stored from here on a `lifetime` of
    /// their own, as `insert_with_ttl` does. Both are in nanoseconds.
    pub(crate) fn set_time(&mut self, now: u64, lifetime: Option<u64>) {
        self.clock.advance(Duration::from_nanos(now.saturating_sub(self.store.now())));
        self.lifetime = lifetime;
    }

    #[inline]
    pub(crate) fn read(&mut self, id: u32, hash: u64) -> bool {
        self.store.read(self.store.reader(), self.store.address(hash), &id, false).is_some()
    }

    /// Whether the key has a value that has not expired.
    pub(crate) fn contains(&self, id: u32, hash: u64) -> bool {
        self.store.peek(self.store.address(hash), &id).is_some()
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
        self.put(id, hash, weight, cost, Outbox::new(&self.store, &victims).witnessed());
    }

    /// The quicker `write`, for a caller that does not care who is evicted.
    pub(crate) fn insert(&mut self, id: u32, hash: u64, weight: u64, cost: Option<u64>) {
        let plain = cost.is_none() && self.lifetime.is_none() && self.store.has_plain_writes();
        if !plain || self.store.put_plainly(self.store.address(hash), id, (), &Nobody).is_err() {
            self.put(id, hash, weight, cost, Outbox::new(&self.store, &Nobody));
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
        let weight = if self.store.is_weighted() { weight.max(1) } else { 1 };
        let new = Newcomer { key: id, value: (), weight, cost, lifetime: self.lifetime };
        // An entry too heavy to store just misses again.
        let _ = self.store.put(self.store.address(hash), new, None, &mut outbox);
    }

    pub(crate) fn remove(&mut self, id: u32, hash: u64) {
        self.store.remove(
            self.store.address(hash),
            &id,
            Only::Always,
            &mut Outbox::new(&self.store, &Nobody),
        );
    }

    pub(crate) fn clear(&mut self) {
        self.store.clear(&Nobody);
    }
}
