//! Caches in levels, each of which sees the misses of the one above.

use super::outcome::ratio;
use super::simulate::{Setup, simulate};
use super::tally::Prices;
use super::{Replay, ReplayPolicy, Trace};

/// One cache in a [hierarchy](Replay::hierarchy).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    capacity: u64,
    policy: ReplayPolicy,
    time: f64,
}

impl Level {
    /// `time` is the whole time of a request that this level serves.
    pub fn new(capacity: u64, policy: impl Into<ReplayPolicy>, time: f64) -> Self {
        Self { capacity, policy: policy.into(), time }
    }
}

/// Where a hierarchy served its requests, and how long they took.
#[derive(Clone, Debug, PartialEq)]
pub struct HierarchyOutcome {
    hits: Vec<u64>,
    misses: u64,
    total_time: f64,
    uncached_time: f64,
}

impl HierarchyOutcome {
    /// The requests that each level served, from the top.
    pub fn hits(&self) -> &[u64] {
        &self.hits
    }

    /// The requests that no level served.
    pub fn misses(&self) -> u64 {
        self.misses
    }

    /// The time of all requests.
    pub fn total_time(&self) -> f64 {
        self.total_time
    }

    /// The mean access time.
    pub fn mean_time(&self) -> f64 {
        ratio(self.total_time, (self.hits.iter().sum::<u64>() + self.misses) as f64)
    }

    /// The share of the time without any cache that the levels saved.
    pub fn saving(&self) -> f64 {
        ratio(self.uncached_time - self.total_time, self.uncached_time)
    }
}

impl Replay<'_> {
    /// Replays a hierarchy, top level first, in place of the replay's own policies and capacities.
    ///
    /// Writes and removals reach every level. A request that no level serves takes `miss_time`,
    /// or without that what the trace says, as in [`costs`](Self::costs).
    ///
    /// ```
    /// use farsight::Policy;
    /// use farsight::oracle::{Level, Replay, Trace};
    ///
    /// let trace = Trace::from_keys("a a b a".split(' '));
    /// let levels = [Level::new(1, Policy::Lru, 1.0), Level::new(2, Policy::Lru, 11.0)];
    /// let outcome = Replay::new(&trace).hierarchy(&levels, Some(100.0));
    /// assert_eq!((outcome.hits(), outcome.misses()), (&[1, 1][..], 2));
    /// assert_eq!(outcome.mean_time(), 53.0);
    /// ```
    pub fn hierarchy(&self, levels: &[Level], miss_time: Option<f64>) -> HierarchyOutcome {
        let prices = Prices::new(self.trace, 0.0, miss_time);
        let mut below: Option<Trace> = None;
        let (mut hits, mut total_time) = (Vec::new(), 0.0);
        for level in levels {
            let trace = below.as_ref().unwrap_or(self.trace);
            let setup = Setup { trace, ..self.setup(level.capacity) };
            let mut passes =
                self.in_parallel(&[()], |(), meter| simulate(level.policy, setup, meter));
            let missed = trace.below(&passes.remove(0).hits);
            let served = trace.requests() - missed.requests();
            hits.push(served);
            total_time += served as f64 * level.time;
            below = Some(missed);
        }
        let missed = below.as_ref().unwrap_or(self.trace);
        HierarchyOutcome {
            hits,
            misses: missed.requests(),
            total_time: total_time + prices.uncached(missed),
            uncached_time: prices.uncached(self.trace),
        }
    }
}
