//! When each step happened, and how long the value that it stores may live.

use super::Column;
use crate::trace::Timing;

/// The time that never comes, and the lifetime that never ends.
pub(in crate::oracle) const FOR_EVER: u64 = u64::MAX;

const SECOND: u64 = 1_000_000_000;

/// Columns beside the steps. All times are nanoseconds, and never go back.
#[derive(Clone, Debug)]
pub(super) struct Times {
    /// The first step's time.
    pub start: u64,
    /// Times count this many nanoseconds: as many as they allow, so that most logs fit 32 bits.
    unit: u64,
    ticks: Column,
    latest: u64,
    /// From a request to the write that filled it.
    delays: Column,
    /// The lifetime plus one, or 0 if the step has none of its own.
    lifetimes: Column,
    /// The events that came after a later one, by the logarithm of how far behind they were.
    behind: Vec<u64>,
}

impl Times {
    /// The `earlier` steps, which had no time, get the first.
    pub fn new(start: u64, earlier: usize) -> Self {
        let zeros = Column::Same { value: 0, len: earlier };
        Self {
            start,
            unit: SECOND,
            ticks: zeros.clone(),
            latest: 0,
            delays: zeros.clone(),
            lifetimes: zeros,
            behind: vec![0; 64],
        }
    }

    /// Moves the clock to an event, unless it is already later.
    #[inline]
    pub fn advance(&mut self, time: u64) {
        let now = self.start + self.latest;
        if time < now {
            self.behind[(now - time).ilog2() as usize] += 1;
        } else {
            self.latest = time.min(FOR_EVER - 1).saturating_sub(self.start);
        }
    }

    /// The clock, from the start.
    pub fn elapsed(&self) -> u64 {
        self.latest
    }

    /// Adds a step at the clock's time.
    #[inline]
    pub fn push(&mut self, timing: &Timing) {
        if !self.latest.is_multiple_of(self.unit) {
            self.refine();
        }
        self.ticks.push(self.latest / self.unit);
        self.delays.push(0);
        self.lifetimes.push(encode(timing.time_to_live));
    }

    #[cold]
    fn refine(&mut self) {
        let coarse = self.unit;
        while !self.latest.is_multiple_of(self.unit) {
            self.unit /= 1000;
        }
        let ticks = (0..self.ticks.len()).map(|at| self.ticks.get(at) * (coarse / self.unit));
        self.ticks = ticks.collect();
    }

    /// Says that the request at `position` was filled at the clock's time.
    pub fn fill(&mut self, position: usize, timing: &Timing) {
        self.delays.set(position, self.latest - self.time(position));
        self.set_lifetime(position, timing.time_to_live);
    }

    /// Times that start as these do, for a trace derived from this one.
    pub fn without_steps(&self) -> Self {
        let behind = self.behind.clone();
        Self { unit: self.unit, latest: self.latest, behind, ..Self::new(self.start, 0) }
    }

    pub fn copy_from(&mut self, other: &Self, position: usize) {
        self.ticks.push(other.ticks.get(position));
        self.delays.push(other.delays.get(position));
        self.lifetimes.push(other.lifetimes.get(position));
    }

    /// From the start.
    #[inline]
    pub fn time(&self, position: usize) -> u64 {
        self.ticks.get(position) * self.unit
    }

    /// When the step's value is stored, if it is.
    #[inline]
    pub fn store_time(&self, position: usize) -> u64 {
        self.time(position) + self.delays.get(position)
    }

    #[inline]
    pub fn lifetime(&self, position: usize) -> Option<u64> {
        match self.lifetimes.get(position) {
            FOR_EVER => Some(FOR_EVER),
            stored => stored.checked_sub(1),
        }
    }

    pub fn set_lifetime(&mut self, position: usize, lifetime: Option<u64>) {
        self.lifetimes.set(position, encode(lifetime));
    }

    pub fn has_lifetimes(&self) -> bool {
        self.lifetimes.constant() != Some(0)
    }

    /// The events that were behind the clock by about this much or more.
    pub fn behind_by(&self, nanos: u64) -> u64 {
        self.behind[nanos.max(1).ilog2() as usize..].iter().sum()
    }

    pub fn shrink(&mut self) {
        [&mut self.ticks, &mut self.delays, &mut self.lifetimes]
            .into_iter()
            .for_each(Column::shrink);
    }

    #[cfg(feature = "formats")]
    pub fn bytes(&self) -> usize {
        self.ticks.bytes() + self.delays.bytes() + self.lifetimes.bytes()
    }
}

#[inline]
fn encode(lifetime: Option<u64>) -> u64 {
    lifetime.map_or(0, |nanos| nanos.saturating_add(1))
}
