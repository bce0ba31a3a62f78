//! Runs policies over a trace at several capacities.

use std::fmt;

use super::bound::{Optimum, Spans};
use super::jobs::{self, Meter, OnProgress};
use super::simulate::{Setup, simulate};
use super::tally::{Prices, Tally, Totals};
use super::{Cost, Outcome, ReplayPolicy, Trace, Window};
use crate::Policy;

/// The settings of a replay. Every cache starts empty, and equal input gives equal results.
///
/// ```
/// use farsight::Policy;
/// use farsight::oracle::{Replay, Trace};
///
/// // Belady's anomaly: FIFO misses more with more room.
/// let trace = Trace::from_keys([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]);
/// let outcomes = Replay::new(&trace).policies([Policy::Fifo]).capacities([3, 4]).run();
/// assert_eq!((outcomes[0].misses(), outcomes[1].misses()), (9, 10));
/// assert_eq!(outcomes[1].avoidable_misses(), 4);
/// ```
#[must_use]
pub struct Replay<'a> {
    pub(super) trace: &'a Trace,
    pub(super) policies: Vec<ReplayPolicy>,
    pub(super) capacities: Option<Vec<u64>>,
    pub(super) weighted: bool,
    shards: Option<usize>,
    costs: Option<(f64, Option<f64>)>,
    windows: usize,
    threads: Option<usize>,
    on_progress: Option<Box<OnProgress<'a>>>,
}

impl<'a> Replay<'a> {
    /// Starts with the main policies and Belady, at 1%, 3%, 10% and 30% of the trace's
    /// [footprint](Trace::footprint), in one shard, on all cores.
    pub fn new(trace: &'a Trace) -> Self {
        let online = [Policy::Adaptive, Policy::Lru, Policy::Clock, Policy::Fifo].map(Into::into);
        Self {
            trace,
            policies: online.into_iter().chain([ReplayPolicy::Belady]).collect(),
            capacities: None,
            weighted: false,
            shards: Some(1),
            costs: None,
            windows: 0,
            threads: None,
            on_progress: None,
        }
    }

    /// The policies to compare. The optimum is found whether or not Belady is among them.
    pub fn policies(mut self, policies: impl IntoIterator<Item: Into<ReplayPolicy>>) -> Self {
        self.policies = policies.into_iter().map(Into::into).collect();
        self
    }

    /// The capacities to try. They are those of the real cache even if the trace is a sample.
    pub fn capacities(mut self, capacities: impl IntoIterator<Item = u64>) -> Self {
        self.capacities = Some(capacities.into_iter().collect());
        self
    }

    /// Whether capacities limit the sum of the entries' sizes, and not their number. An entry
    /// keeps the size that it came in with until it is written.
    pub fn weighted(mut self, weighted: bool) -> Self {
        self.weighted = weighted;
        self
    }

    /// The number of shards for online policies, as in the cache's builder.
    pub fn shards(mut self, shards: usize) -> Self {
        self.shards = Some(shards);
        self
    }

    /// Uses as many shards as a cache of each capacity picks by itself.
    pub fn auto_shards(mut self) -> Self {
        self.shards = None;
        self
    }

    /// Adds up [costs](Outcome::cost). Without `miss`, a miss costs what the trace says: if it says
    /// nothing for a request, the mean of the others, and if nothing at all, 1.
    pub fn costs(mut self, hit: f64, miss: Option<f64>) -> Self {
        self.costs = Some((hit, miss));
        self
    }

    /// Also counts the misses in this many equal [windows](Outcome::windows) of requests, or one
    /// for each request if there are fewer.
    pub fn windows(mut self, windows: usize) -> Self {
        self.windows = windows;
        self
    }

    /// The most threads to use, the caller's included. Each simulates one cache at a time.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Calls `report(done, total)` now and then, from any of the threads.
    pub fn on_progress(mut self, report: impl Fn(u64, u64) + Send + Sync + 'a) -> Self {
        self.on_progress = Some(Box::new(report));
        self
    }

    /// One outcome for each capacity and policy: all policies at the first capacity come first.
    pub fn run(&self) -> Vec<Outcome> {
        let capacities = self.capacities.clone().unwrap_or_else(|| self.usual_capacities());
        let prices = self.costs.map(|(hit, miss)| Prices::new(self.trace, hit, miss));
        let tally = Tally::new(self.trace, prices, self.windows);
        let spans = Spans::new(self.trace, self.weighted);
        // Belady's pass comes with the optimum, first at each capacity.
        let mut passes = vec![ReplayPolicy::Belady];
        passes.extend(self.policies.iter().filter(|&&policy| policy != ReplayPolicy::Belady));
        let jobs: Vec<_> = capacities
            .iter()
            .flat_map(|&size| passes.iter().map(move |&pass| (size, pass)))
            .collect();
        let results = self.in_parallel(&jobs, |&(capacity, policy), meter| {
            let setup = self.setup(capacity);
            if policy == ReplayPolicy::Belady {
                let optimum = Optimum::find(setup, &spans, &tally, meter);
                return (optimum.belady.clone(), optimum);
            }
            let pass = simulate(policy, setup, meter);
            let modified_evictions = pass.modified_evictions;
            (Totals { modified_evictions, ..tally.totals(&pass.hits) }, Optimum::default())
        });

        let blank = self.blank_outcome();
        let uncached = prices.map_or(0.0, |prices| prices.uncached(self.trace));
        let mut outcomes = Vec::new();
        for (&capacity, results) in capacities.iter().zip(results.chunks(passes.len())) {
            let optimum = &results[0].1;
            for &policy in &self.policies {
                let pass = passes.iter().position(|&pass| pass == policy).unwrap_or(0);
                let totals = &results[pass].0;
                let cost = totals.cost.zip(optimum.cost);
                let requests = blank.requests;
                outcomes.push(Outcome {
                    policy,
                    capacity,
                    misses: totals.misses,
                    optimal_misses: optimum.misses,
                    byte_hit_ratio: totals.byte_hit_ratio,
                    byte_hit_ratio_bound: optimum.byte_hit_ratio,
                    cost: cost.map(|(total, bound)| Cost { requests, total, uncached, bound }),
                    modified_evictions: totals.modified_evictions,
                    windows: windows(&tally, totals, &optimum.belady),
                    ..blank
                });
            }
        }
        outcomes
    }

    fn usual_capacities(&self) -> Vec<u64> {
        let footprint = u128::from(self.trace.footprint(self.weighted));
        let share = |percent: u128| (footprint * percent / 100).max(1) as u64;
        let mut capacities = [1, 3, 10, 30].map(share).to_vec();
        capacities.dedup();
        capacities
    }

    /// What all outcomes share.
    pub(super) fn blank_outcome(&self) -> Outcome {
        Outcome {
            policy: ReplayPolicy::Belady,
            capacity: 0,
            requests: self.trace.requests(),
            misses: 0,
            cold_misses: self.trace.cold_misses(),
            optimal_misses: 0,
            optimum_is_bound: self.setup(0).entries().is_none() || self.trace.flatters_belady(),
            byte_hit_ratio: None,
            byte_hit_ratio_bound: None,
            cost: None,
            modified_evictions: None,
            windows: Vec::new(),
        }
    }

    /// A cache for one key in N needs an Nth of the room.
    pub(super) fn setup(&self, capacity: u64) -> Setup<'a> {
        let one_in = u64::from(self.trace.one_in());
        let nearest = capacity / one_in + u64::from(capacity % one_in * 2 >= one_in);
        let capacity = nearest.max(capacity.min(1));
        Setup { trace: self.trace, capacity, weighted: self.weighted, shards: self.shards }
    }

    pub(super) fn in_parallel<J: Sync, R: Send>(
        &self,
        jobs: &[J],
        work: impl Fn(&J, &mut Meter<'_>) -> R + Sync,
    ) -> Vec<R> {
        jobs::run(jobs, self.threads, self.on_progress.as_deref(), work)
    }
}

fn windows(tally: &Tally<'_>, own: &Totals, belady: &Totals) -> Vec<Window> {
    let window = |(index, &(_, requests)): (usize, &(_, u64))| Window {
        requests,
        misses: own.window_misses[index],
        belady_misses: belady.window_misses[index],
    };
    tally.windows.iter().enumerate().map(window).collect()
}

impl fmt::Debug for Replay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay")
            .field("trace", self.trace)
            .field("policies", &self.policies)
            .field("capacities", &self.capacities)
            .field("weighted", &self.weighted)
            .field("shards", &self.shards)
            .finish_non_exhaustive()
    }
}
