//! The best that any policy can do at one capacity: exactly if possible, else as a bound.

use super::Spans;
use super::fractional::most_bytes;
use super::priced::most_gain;
use crate::oracle::ReplayPolicy;
use crate::oracle::jobs::Meter;
use crate::oracle::outcome::ratio;
use crate::oracle::simulate::{Setup, belady, simulate};
use crate::oracle::tally::{Prices, Tally, Totals};

#[derive(Clone, Default)]
pub(in crate::oracle) struct Optimum {
    /// What Belady's rule does, which is the optimum only if weights are equal.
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
        let (misses, byte_hit_ratio) = if setup.entries().is_some() {
            (belady.misses, belady.byte_hit_ratio.filter(|_| setup.weighted))
        } else {
            let by_parts = most_bytes(spans, capacity) as f64;
            let by_price = most_gain(spans, capacity, |position| trace.size(position) as f64);
            let bytes = ratio(by_parts.min(by_price), tally.requested_bytes);
            (fewest_misses(spans, capacity), Some(bytes))
        };
        let hits = trace.requests() - misses;
        let cost = tally.prices.map(|prices| least_cost(spans, capacity, prices, hits));
        Self { belady, misses, byte_hit_ratio, cost }
    }
}

/// A lower bound for entries of different weights.
pub(in crate::oracle) fn fewest_misses(spans: &Spans<'_>, capacity: u64) -> u64 {
    let trace = spans.trace;
    let by_count = belady(trace, spans.most_entries(capacity), true, &mut Meter::default());
    let by_price = most_gain(spans, capacity, |_| 1.0) as u64;
    trace.requests() - by_count.count(0..trace.len()).min(by_price)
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
