//! The best that any policy can do at one capacity: exactly if possible, else as a bound.

use super::Spans;
use super::fractional::most_bytes;
use super::priced::most_gain;
use crate::oracle::ReplayPolicy;
use crate::oracle::jobs::Meter;
use crate::oracle::outcome::ratio;
use crate::oracle::simulate::{Setup, most_hits, simulate};
use crate::oracle::tally::{Prices, Tally, Totals};

#[derive(Clone, Default)]
pub(in crate::oracle) struct Optimum {
    /// What Belady's rule does, which is the optimum only if weights are equal and nothing expires.
    pub belady: Totals,
    pub misses: u64,
    pub byte_hit_ratio: Option<f64>,
    pub cost: Option<f64>,
}

impl Optimum {
    pub fn find(
        setup: Setup<'_>,
        spans: &Spans<'_>,
        tally: &Tally<'_>,
        meter: &mut Meter<'_>,
    ) -> Self {
        let Setup { trace, capacity, .. } = setup;
        let belady = tally.totals(&simulate(ReplayPolicy::Belady, setup, meter).hits);
        let misses = fewest_misses(setup, spans, Some(belady.misses));
        let byte_hit_ratio = if setup.entries().is_some() {
            let hit_ratio = ratio((trace.requests() - misses) as f64, trace.requests() as f64);
            let bytes =
                if misses == belady.misses { belady.byte_hit_ratio } else { Some(hit_ratio) };
            bytes.filter(|_| setup.weighted && trace.has_sizes())
        } else {
            let by_parts = most_bytes(spans, capacity) as f64;
            let by_price = most_gain(spans, capacity, |position| trace.size(position) as f64);
            Some(ratio(by_parts.min(by_price), tally.requested_bytes))
        };
        let hits = trace.requests() - misses;
        let cost = tally.prices.map(|prices| least_cost(spans, capacity, prices, hits));
        Self { belady, misses, byte_hit_ratio, cost }
    }
}

/// The optimum's misses if Belady's rule, which had `belady`, is optimal. Else a lower bound.
pub(in crate::oracle) fn fewest_misses(
    setup: Setup<'_>,
    spans: &Spans<'_>,
    belady: Option<u64>,
) -> u64 {
    let Setup { trace, capacity, .. } = setup;
    let by_count = match (setup.entries(), trace.expiry(), belady) {
        (Some(_), None, Some(misses)) => return misses,
        (Some(entries), expiry, _) => {
            most_hits(trace, entries, expiry.is_some_and(|it| it.has_zero_lifetimes))
        }
        (None, ..) => most_hits(trace, spans.most_entries(capacity), true),
    };
    let forced = trace.cold_misses() + trace.expiry().map_or(0, |expiry| expiry.forced_misses);
    let misses = forced.max(trace.requests() - by_count);
    if belady == Some(misses) {
        return misses;
    }
    misses.max(trace.requests() - most_gain(spans, capacity, |_| 1.0) as u64)
}

fn least_cost(spans: &Spans<'_>, capacity: u64, prices: Prices, most_hits: u64) -> f64 {
    let trace = spans.trace;
    let gain = |position| (prices.of_miss(trace, position) - prices.hit).max(0.0);
    let best_hit = trace.request_positions().map(gain).fold(0.0, f64::max);
    let mut saving = most_hits as f64 * best_hit;
    if prices.from_trace {
        saving = saving.min(most_gain(spans, capacity, gain));
    }
    prices.uncached(trace) - saving
}
