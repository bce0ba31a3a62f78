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
    /// take one pass for all. It leaves out bytes, costs, modified entries, windows and statements.
    ///
    /// Unless capacities were given, they run from 1 to the trace's footprint in steps of 1, 2, 5,
    /// or if weighted in powers of two.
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
        let is_uniform = self.setup(0).entries().is_some();
        let belady = policies.iter().position(|&policy| policy == ReplayPolicy::Belady);
        if is_uniform && belady.is_none() {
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
        let belady = is_uniform.then(|| misses_of(belady.unwrap_or(self.policies.len())));
        let belady_at = |point: usize| belady.map(|misses| misses[point]);
        let (spans, points): (_, Vec<_>) = (Spans::new(self.setup(0)), (0..setups.len()).collect());
        let optimal = self.in_parallel(&points, |&point, _| {
            fewest_misses(setups[point], &spans, belady_at(point))
        });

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
                    optimum_is_bound: blank.optimum_is_bound
                        || belady_at(point) > Some(optimal_misses),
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
            // Expiry and a cap on entries cost hits that no room brings back.
            let is_limited = trace.expiry().is_some() || everything.max_weight < u64::MAX;
            if is_limited
                && !suffices(hits(policy, stack.as_ref(), everything, &mut Meter::default()))
            {
                return (policy, None);
            }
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
        let (base, steps): (u64, &[u64]) = if self.weighted { (2, &[1]) } else { (10, &[1, 2, 5]) };
        let powers = (0..).map_while(|exponent| base.checked_pow(exponent));
        let round =
            powers.flat_map(|power| steps.iter().map(move |&step| power.saturating_mul(step)));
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
        _ if trace.expiry().is_some() => None,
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
