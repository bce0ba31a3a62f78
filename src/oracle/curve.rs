//! Hit ratio against capacity, by the quickest exact method for each policy.

use super::bound::{Spans, fewest_misses};
use super::jobs::Meter;
use super::outcome::ratio;
use super::simulate::{Setup, ranks, simulate};
use super::stack::{self, HitCurve};
use super::{Outcome, Replay, ReplayPolicy};
use crate::Policy;

/// About how many places of a stack can be visited in the time of one request's replay.
const PLACES_PER_REPLAY: u64 = 16;
/// About how many capacities Belady can replay in the time that its stack takes for all.
const REPLAYS_PER_BELADY_STACK: usize = 16;

impl Replay<'_> {
    /// The same misses as [`run`](Self::run), but far quicker for many capacities: stack policies
    /// take one pass for all. It leaves out bytes, costs, modified entries and windows.
    ///
    /// Unless capacities were given, they run from 1 to the trace's footprint in steps of 1, 2, 5.
    ///
    /// ```
    /// use farsight::Policy;
    /// use farsight::oracle::{Outcome, Replay, Trace};
    ///
    /// let trace = Trace::from_keys([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]);
    /// let curve = Replay::new(&trace).policies([Policy::Lru]).capacities(1..=5).curve();
    /// assert_eq!(curve.iter().map(Outcome::misses).collect::<Vec<_>>(), [12, 12, 10, 8, 5]);
    /// ```
    pub fn curve(&self) -> Vec<Outcome> {
        let capacities = self.capacities.clone().unwrap_or_else(|| self.round_capacities());
        let setups: Vec<_> = capacities.iter().map(|&capacity| self.setup(capacity)).collect();
        let mut policies = self.policies.clone();
        let is_exact = self.setup(0).entries().is_some();
        let belady = policies.iter().position(|&policy| policy == ReplayPolicy::Belady);
        if is_exact && belady.is_none() {
            policies.push(ReplayPolicy::Belady);
        }

        let stacks = self.in_parallel(&policies, |&policy, meter| stack(policy, &setups, meter));
        let jobs: Vec<_> = (policies.iter().zip(&stacks))
            .flat_map(|(&policy, stack)| setups.iter().map(move |&setup| (policy, stack, setup)))
            .collect();
        let misses = self.in_parallel(&jobs, |&(policy, stack, setup), meter| {
            self.trace.requests() - hits(policy, stack.as_ref(), setup, meter)
        });
        let misses_of = |policy: usize| &misses[policy * setups.len()..][..setups.len()];
        let optimal = if is_exact {
            misses_of(belady.unwrap_or(self.policies.len())).to_vec()
        } else {
            let spans = Spans::new(self.trace, true);
            self.in_parallel(&setups, |setup, _| fewest_misses(&spans, setup.capacity))
        };

        let blank = self.blank_outcome();
        let mut outcomes = Vec::new();
        for (point, (&capacity, &optimal_misses)) in capacities.iter().zip(&optimal).enumerate() {
            for (index, &policy) in self.policies.iter().enumerate() {
                let misses = misses_of(index)[point];
                outcomes.push(Outcome {
                    policy,
                    capacity,
                    misses,
                    optimal_misses,
                    ..blank.clone()
                });
            }
        }
        outcomes
    }

    /// The capacity that each policy needs for a hit ratio from 0 to 1, or `None` if even a cache
    /// that never evicts falls short.
    ///
    /// For a stack policy with entries of one weight it is the smallest that suffices. Others can
    /// do worse with more room, so for them it is one that suffices while one less does not.
    ///
    /// ```
    /// use farsight::Policy;
    /// use farsight::oracle::{Replay, ReplayPolicy, Trace};
    ///
    /// let trace = Trace::from_keys([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]);
    /// let replay = Replay::new(&trace).policies([Policy::Lru.into(), ReplayPolicy::Belady]);
    /// let needed = replay.capacities_for(0.25);
    /// assert_eq!(needed, [(Policy::Lru.into(), Some(4)), (ReplayPolicy::Belady, Some(2))]);
    /// ```
    pub fn capacities_for(&self, hit_ratio: f64) -> Vec<(ReplayPolicy, Option<u64>)> {
        let trace = self.trace;
        let suffices = |hits: u64| ratio(hits as f64, trace.requests() as f64) >= hit_ratio;
        if !suffices(trace.requests() - trace.cold_misses()) {
            return self.policies.iter().map(|&policy| (policy, None)).collect();
        }
        let one_in = u64::from(trace.one_in());
        let everything = self.setup(trace.footprint(self.weighted));
        self.in_parallel(&self.policies, |&policy, meter| {
            let stack = stack(policy, &[everything], &mut Meter::default());
            let (mut low, mut high) = (0, everything.capacity);
            while low < high {
                let rounds = everything.capacity.ilog2() + 1;
                meter.reach((rounds - 1 - (high - low).ilog2()).into(), rounds.into());
                let capacity = low.midpoint(high);
                let setup = Setup { capacity, ..everything };
                if suffices(hits(policy, stack.as_ref(), setup, &mut Meter::default())) {
                    high = capacity;
                } else {
                    low = capacity + 1;
                }
            }
            (policy, Some(high.saturating_mul(one_in)))
        })
    }

    fn round_capacities(&self) -> Vec<u64> {
        let footprint = self.trace.footprint(self.weighted).max(1);
        let entry = footprint / self.trace.distinct_keys().max(1);
        let decades = std::iter::successors(Some(1u64), |decade| decade.checked_mul(10));
        let round = decades.flat_map(|decade| [1, 2, 5].map(|step| decade.saturating_mul(step)));
        round.filter(|size| (entry..footprint).contains(size)).chain([footprint]).collect()
    }
}

/// One pass for all these capacities, if the policy has one that is exact and worth its time.
fn stack(policy: ReplayPolicy, setups: &[Setup<'_>], meter: &mut Meter<'_>) -> Option<HitCurve> {
    let &Setup { trace, shards, .. } = setups.first()?;
    let depth = setups.iter().map(Setup::entries).max()??.min(trace.distinct_keys());
    let is_shallow = depth <= PLACES_PER_REPLAY * setups.len() as u64;
    let depth = depth as usize;
    match policy {
        ReplayPolicy::Online(_) if shards != Some(1) => None,
        ReplayPolicy::Online(Policy::Lru) if !trace.has_unfilled_misses() => {
            Some(stack::lru(trace, meter))
        }
        _ if !trace.is_only_reads() => None,
        ReplayPolicy::Online(Policy::Mru) => Some(stack::mru(trace, meter)),
        ReplayPolicy::Belady if setups.len() > REPLAYS_PER_BELADY_STACK => {
            stack::belady(trace, PLACES_PER_REPLAY as usize * setups.len(), meter)
        }
        ReplayPolicy::Mpa | ReplayPolicy::Pix if is_shallow => {
            let ranks = ranks(trace, policy == ReplayPolicy::Pix);
            Some(stack::by_priority(trace, depth, |at| ranks[trace.id(at) as usize], meter))
        }
        _ => None,
    }
}

fn hits(
    policy: ReplayPolicy,
    stack: Option<&HitCurve>,
    setup: Setup<'_>,
    meter: &mut Meter<'_>,
) -> u64 {
    match stack.zip(setup.entries()) {
        Some((stack, entries)) => stack.hits(entries),
        None => simulate(policy, setup, meter).hits.count(0..setup.trace.len()),
    }
}
