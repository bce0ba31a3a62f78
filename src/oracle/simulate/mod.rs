//! One pass of one policy at one capacity, which marks the requests that hit.

mod belady;
mod online;
mod ranked;

pub(super) use belady::most_hits;
pub(super) use ranked::ranks;

use super::jobs::Meter;
use super::positions::Marks;
use super::{ReplayPolicy, Trace};

/// The cache that a trace is replayed in.
#[derive(Clone, Copy)]
pub(super) struct Setup<'a> {
    pub trace: &'a Trace,
    /// Already scaled to a sampled trace.
    pub capacity: u64,
    pub weighted: bool,
    /// Heavier entries are refused.
    pub max_weight: u64,
    pub shards: Option<usize>,
}

impl Setup<'_> {
    #[inline]
    fn weight(&self, position: usize) -> u64 {
        if self.weighted { self.trace.size(position) } else { 1 }
    }

    /// How many entries fit, if all weigh the same.
    pub fn entries(&self) -> Option<u64> {
        let weight = if self.weighted { self.trace.uniform_size()? } else { 1 };
        Some(if weight > self.max_weight { 0 } else { self.capacity / weight })
    }

    /// The heaviest entry that is stored.
    pub fn heaviest(&self) -> u64 {
        self.capacity.min(self.max_weight)
    }
}

pub(super) struct Pass {
    pub hits: Marks,
    pub modified_evictions: Option<u64>,
}

pub(super) fn simulate(policy: ReplayPolicy, setup: Setup<'_>, meter: &mut Meter<'_>) -> Pass {
    let hits = match policy {
        ReplayPolicy::Online(policy) => return online::replay(policy, setup, meter),
        ReplayPolicy::Belady | ReplayPolicy::BeladyBypass => {
            let bypass = policy == ReplayPolicy::BeladyBypass;
            match setup.entries() {
                Some(entries) => belady::by_count(setup.trace, entries, bypass, meter),
                None => belady::by_size(setup, bypass, meter),
            }
        }
        ReplayPolicy::Mpa | ReplayPolicy::Pix => {
            ranked::replay(&ranks(setup.trace, policy == ReplayPolicy::Pix), setup, meter)
        }
    };
    Pass { hits, modified_evictions: None }
}
