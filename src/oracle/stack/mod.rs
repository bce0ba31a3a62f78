//! Stack algorithms (Mattson, Gecsei, Slutz and Traiger, 1970).
//!
//! If what a policy holds at each capacity is part of what it holds at the next, one stack
//! describes all its caches at once. A request's depth in that stack is the smallest capacity at
//! which it hits, so one pass gives the hits at every capacity.

mod belady;
mod lru;
mod priority;

pub(super) use belady::belady;
pub(super) use lru::lru;
pub(super) use priority::{by_priority, mru};

/// The hits at capacities 0, 1, 2 and so on, as deep as the stack was followed.
pub(super) struct HitCurve(Vec<u32>);

impl HitCurve {
    fn from_hits_by_depth(mut hits: Vec<u32>) -> Self {
        (1..hits.len()).for_each(|depth| hits[depth] += hits[depth - 1]);
        Self(hits)
    }

    pub fn hits(&self, entries: u64) -> u64 {
        self.0[entries.min(self.0.len() as u64 - 1) as usize].into()
    }
}
