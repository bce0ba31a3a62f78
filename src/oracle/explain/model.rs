//! Each kind of policy, reduced to what a walkthrough asks of it. Keys are dense ids.
//!
//! Online policies are the live ones. The offline ones scan the cache, since a replay's faster
//! forms never learn which key a victim is; a test holds the two to the same misses.

use super::step::Rating;
use crate::Policy;
use crate::cache::Simulated;
use crate::policy::{Eviction, Lix, Slot, Slots};
use crate::trace::mix;

pub(super) enum Admission {
    IntoFreeRoom,
    Replaces(u32),
    Declined,
}

pub(super) trait Model {
    fn hit(&mut self, _id: u32) {}

    /// A step with no request.
    fn pause(&mut self) {}

    /// `full` is what the cache holds, if there is no room; `future` is the requests still to come.
    fn miss(&mut self, id: u32, full: Option<&[u32]>, future: &[Option<u32>]) -> Admission;

    fn rating(&self, _id: u32) -> Option<Rating> {
        None
    }
}

impl From<Option<u32>> for Admission {
    fn from(victim: Option<u32>) -> Self {
        victim.map_or(Self::IntoFreeRoom, Self::Replaces)
    }
}

pub(super) struct Online(Simulated);

impl Online {
    pub(super) fn new(policy: Policy, capacity: u64) -> Self {
        Self(Simulated::new(policy, capacity, Some(1), false))
    }
}

impl Model for Online {
    fn hit(&mut self, id: u32) {
        self.0.read(id, mix(id));
    }

    fn miss(&mut self, id: u32, _full: Option<&[u32]>, _future: &[Option<u32>]) -> Admission {
        let mut victim = None;
        self.0.write(id, mix(id), 1, None, |evicted| victim = Some(evicted));
        victim.into()
    }
}

/// The live LIX without a cache around it, so that its scores can be read. An id is its own slot.
pub(super) struct ScoredLix<'a> {
    lix: Lix,
    costs: &'a [f64],
    /// LIX takes whole costs. A power of two keeps them in the cost classes that they share.
    scale: f64,
}

impl<'a> ScoredLix<'a> {
    pub(super) fn new(costs: &'a [f64]) -> Self {
        let highest = costs.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        Self { lix: Lix::default(), costs, scale: (42.0 - highest.log2().ceil()).exp2() }
    }
}

impl Model for ScoredLix<'_> {
    fn hit(&mut self, id: u32) {
        self.lix.touch(&UnitWeights, id);
    }

    /// LIX tells time by counting uses, so a key that comes and goes makes one step pass.
    fn pause(&mut self) {
        let passer_by = self.costs.len() as Slot;
        self.lix.admit(&UnitWeights, passer_by, None);
        self.lix.remove(&UnitWeights, passer_by);
    }

    fn miss(&mut self, id: u32, full: Option<&[u32]>, _future: &[Option<u32>]) -> Admission {
        let victim = full.and_then(|_| self.lix.evict(&UnitWeights));
        self.lix.admit(&UnitWeights, id, Some((self.costs[id as usize] * self.scale) as u64));
        victim.into()
    }

    fn rating(&self, id: u32) -> Option<Rating> {
        let score = f64::from(self.lix.score(&UnitWeights, id)) / self.scale;
        Some(Rating { probability: self.lix.probability(id).into(), score })
    }
}

/// LIX keeps its own state, and asks a slot only for its weight.
struct UnitWeights;

impl Slots for UnitWeights {
    fn uses(&self, _slot: Slot) -> u8 {
        0
    }

    fn set_uses(&self, _slot: Slot, _uses: u8) {}

    fn hash(&self, slot: Slot) -> u32 {
        slot
    }

    fn link(&self, _slot: Slot) -> u32 {
        0
    }

    fn set_link(&self, _slot: Slot, _link: u32) {}

    fn weight(&self, _slot: Slot) -> u64 {
        1
    }
}

/// MPA and PIX. Of equal scores, the key that appeared later goes.
pub(super) struct Ranked(pub(super) Vec<Rating>);

impl Model for Ranked {
    fn miss(&mut self, _id: u32, full: Option<&[u32]>, _future: &[Option<u32>]) -> Admission {
        // Single precision, so that rounding does not break a tie such as 1/3 x 3 against 1/2 x 2.
        let score = |id: u32| self.0[id as usize].score as f32;
        let held = full.unwrap_or_default().iter().copied();
        held.min_by(|&a, &b| score(a).total_cmp(&score(b)).then(b.cmp(&a))).into()
    }

    fn rating(&self, id: u32) -> Option<Rating> {
        Some(self.0[id as usize])
    }
}

pub(super) struct Belady {
    pub(super) may_bypass: bool,
}

impl Model for Belady {
    fn miss(&mut self, id: u32, full: Option<&[u32]>, future: &[Option<u32>]) -> Admission {
        let next_use = |id| future.iter().position(|&next| next == Some(id)).unwrap_or(usize::MAX);
        let held = full.unwrap_or_default().iter().copied();
        match held.rev().max_by_key(|&held| next_use(held)) {
            Some(victim) if self.may_bypass && next_use(id) >= next_use(victim) => {
                Admission::Declined
            }
            victim => victim.into(),
        }
    }
}
