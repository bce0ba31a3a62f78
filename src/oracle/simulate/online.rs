//! Drives the real cache.

use super::{Pass, Setup};
use crate::Policy;
use crate::cache::Simulated;
use crate::oracle::indexed_trace::{Recorded, Step};
use crate::oracle::jobs::Meter;
use crate::oracle::positions::Marks;
use crate::trace::Lifetimes;

pub(super) fn replay(policy: Policy, setup: Setup<'_>, meter: &mut Meter<'_>) -> Pass {
    let trace = setup.trace;
    let timed = trace.expiry().is_some();
    let recorded = trace.as_recorded().filter(|recorded| timed || !recorded.expiries.is_empty());
    if let Some(pass) = recorded.and_then(|recorded| as_recorded(policy, setup, recorded)) {
        return pass;
    }
    let lifetimes = if timed { trace.cache_lifetimes() } else { Lifetimes::ENDLESS };
    let mut driver = Driver::new(policy, setup, lifetimes);
    for block in meter.blocks(trace.len()) {
        for position in block {
            driver.step(position, timed);
        }
    }
    driver.finish()
}

/// A recorder reads the clock a moment after the cache did, so by the recorded times an entry may
/// end on the other side of a request. The recorded expiries are exact, but only for a cache that
/// hits and misses just as the recorded one did. This gives up at the first difference.
fn as_recorded(policy: Policy, setup: Setup<'_>, recorded: &Recorded) -> Option<Pass> {
    let trace = setup.trace;
    let mut driver = Driver::new(policy, setup, Lifetimes::ENDLESS);
    let (mut misses, mut expiries) =
        (recorded.misses.iter().peekable(), recorded.expiries.iter().peekable());
    for position in 0..trace.len() {
        while let Some(&(_, id)) = expiries.next_if(|(before, _)| *before as usize == position) {
            driver.cache.remove(id, trace.hash(id));
        }
        driver.step(position, false);
        let missed = misses.next_if_eq(&&(position as u32)).is_some();
        if trace.step(position).is_request() && driver.hits.contains(position) == missed {
            return None;
        }
    }
    Some(driver.finish())
}

struct Driver<'a> {
    setup: Setup<'a>,
    cache: Simulated,
    hits: Marks,
    has_writes: bool,
    /// Whether the last value stored under each key came from a write, and not from a fetch.
    modified: Marks,
    modified_evictions: u64,
}

impl<'a> Driver<'a> {
    fn new(policy: Policy, setup: Setup<'a>, lifetimes: Lifetimes) -> Self {
        let Setup { trace, mut capacity, shards, weighted, .. } = setup;
        if setup.max_weight < capacity {
            // So that there is a weight which is too heavy.
            capacity = capacity.min(u64::MAX - 1);
        }
        Self {
            setup,
            cache: Simulated::expiring(policy, capacity, shards, weighted, lifetimes),
            hits: Marks::new(trace.len()),
            has_writes: trace.has_writes(),
            modified: Marks::new(trace.keys()),
            modified_evictions: 0,
        }
    }

    #[inline(always)]
    fn step(&mut self, position: usize, timed: bool) {
        let Self { setup, cache, hits, modified, modified_evictions, .. } = self;
        let trace = setup.trace;
        let (step, id) = (trace.step(position), trace.id(position));
        let hash = trace.hash(id);
        if timed {
            cache.set_time(trace.clock_start() + trace.time(position), None);
        }
        match step {
            Step::Read | Step::Miss if cache.read(id, hash) => hits.insert(position),
            Step::Miss => {}
            Step::Fill if cache.contains(id, hash) => {}
            Step::Read | Step::Fill | Step::Write => {
                if timed {
                    let now = trace.clock_start() + trace.store_time(position);
                    cache.set_time(now, trace.own_lifetime(position));
                }
                // The cache refuses an entry over its cap just as it does one over its capacity.
                let weight = Some(setup.weight(position)).filter(|&it| it <= setup.max_weight);
                let (weight, cost) = (weight.unwrap_or(u64::MAX), trace.cost(position));
                if !self.has_writes {
                    return cache.insert(id, hash, weight, cost);
                }
                cache.write(id, hash, weight, cost, |victim| {
                    *modified_evictions += u64::from(modified.contains(victim as usize));
                });
                if step == Step::Write {
                    modified.insert(id as usize);
                } else {
                    modified.remove(id as usize);
                }
            }
            Step::Remove => cache.remove(id, hash),
            Step::Clear => cache.clear(),
        }
    }

    fn finish(self) -> Pass {
        let modified_evictions = self.has_writes.then_some(self.modified_evictions);
        Pass { hits: self.hits, modified_evictions }
    }
}
