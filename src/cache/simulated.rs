//! The live engine, driven by a replay: keys are dense numbers and hashes are given.

use std::cell::RefCell;
use std::time::Duration;

use super::RemovalCause;
use super::builder::{clamp_shards, default_shards};
use crate::clock::Clock;
use crate::shard::{Engine, Listener, Newcomer, Removals, Settings, Spans, Target};
use crate::trace::Lifetimes;
use crate::{ManualClock, Policy};

/// Every `hash` is 64 well-mixed bits, the same for the same `id`.
pub(crate) struct Simulated {
    engine: Engine<u32, ()>,
    clock: ManualClock,
    /// The lifetime of the entries stored from now on, in place of the cache's time to live.
    lifetime: Option<u64>,
}

struct Victims<F>(RefCell<F>);

impl<F: FnMut(u32)> Listener<u32, ()> for Victims<F> {
    fn removed(&self, &id: &u32, (): &(), cause: RemovalCause) {
        if cause == RemovalCause::Evicted {
            self.0.borrow_mut()(id);
        }
    }
}

struct Nobody;

impl Listener<u32, ()> for Nobody {
    fn removed(&self, _: &u32, (): &(), _: RemovalCause) {}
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
        let engine = Engine::new(Settings {
            capacity,
            max_entry_weight: u64::MAX,
            shards: shards.map_or_else(|| default_shards(capacity, weighted), clamp_shards),
            policy,
            weighted,
            spans: Spans { live, idle, ..Spans::NONE },
            expects_lifetimes: false,
            clock: Clock::Manual(clock.clone()),
            reports_all: false,
            reports_expiry: false,
        });
        Self { engine, clock, lifetime: None }
    }

    /// Moves the clock forward to `now`, and gives the entries stored from here on a `lifetime` of
    /// their own, as `insert_with_ttl` does. Both are in nanoseconds.
    pub(crate) fn set_time(&mut self, now: u64, lifetime: Option<u64>) {
        self.clock.advance(Duration::from_nanos(now.saturating_sub(self.engine.now())));
        self.lifetime = lifetime;
    }

    #[inline]
    pub(crate) fn read(&mut self, id: u32, hash: u64) -> bool {
        let engine = &self.engine;
        if !engine.hits_reorder()
            && let Some((read, _)) = engine.try_read(hash, &id)
        {
            return read.entry().is_some();
        }
        engine.read(hash, &id).entry().is_some()
    }

    /// Whether the key has a value that has not expired.
    pub(crate) fn contains(&self, id: u32, hash: u64) -> bool {
        self.engine.peek(self.engine.address(hash), &id).is_some()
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
        let mut removals = Removals::new(&self.engine, &victims);
        removals.queue_all();
        self.put(id, hash, weight, cost, &mut removals);
    }

    /// The quicker `write`, for a caller that does not care who is evicted.
    pub(crate) fn insert(&mut self, id: u32, hash: u64, weight: u64, cost: Option<u64>) {
        let (engine, removals) = (&self.engine, &mut Removals::new(&self.engine, &Nobody));
        if engine.is_weighted() || engine.keeps_time() || self.lifetime.is_some() {
            return self.put(id, hash, weight, cost, removals);
        }
        engine.insert::<false>(engine.address(hash), (id, ()), Newcomer::bare(cost), removals);
    }

    fn put<'a>(
        &'a self,
        id: u32,
        hash: u64,
        weight: u64,
        cost: Option<u64>,
        removals: &mut Removals<'a, u32, ()>,
    ) {
        let weight = if self.engine.is_weighted() { weight.max(1) } else { 1 };
        let new = Newcomer { weight, cost, time: self.engine.write_time(self.lifetime, None) };
        // An entry too heavy to store just misses again.
        self.engine.insert::<true>(self.engine.address(hash), (id, ()), new, removals);
    }

    pub(crate) fn remove(&mut self, id: u32, hash: u64) {
        let removals = &mut Removals::new(&self.engine, &Nobody);
        self.engine.remove(self.engine.address(hash), &id, Target::Value, removals);
    }

    pub(crate) fn clear(&mut self) {
        self.engine.clear(&Nobody);
    }
}
