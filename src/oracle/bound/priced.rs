//! Bounds any gain from hits by Lagrangian relaxation: space is rented instead of limited.
//!
//! Put any price on a unit of space at each time. A policy stays within the capacity, so the rent
//! on its spans is at most the rent on the whole cache. Its gain is therefore at most that rent
//! plus, over all spans, whatever a span gains beyond its own rent. This holds for all prices, so
//! the search for good ones decides only how tight the bound is.
//!
//! Where entries expire, no policy holds all the spans of a *run* (see `indexed_trace::expiry`).
//! So if all of them are worth their rent, the least profitable is left out.

use super::{Span, Spans};

/// Prices are constant within each of at most this many periods, which stay in the CPU's cache.
const PERIODS: usize = 1 << 10;
/// Each round is a pass over the trace. Later ones tighten the bound very little.
const ROUNDS: u32 = 24;
/// Far more than the rounding error of the sums, so that rounding cannot break the proof.
const SLACK: f64 = 1.0 + 1e-6;

#[derive(Clone, Copy, Default)]
struct Period {
    price: f64,
    /// The rent on one unit from time 0 to this period's start.
    rent_before: f64,
    /// The weight of the chosen spans that start here, less those that end here.
    arrivals: f64,
    /// The same, each multiplied by its offset into the period.
    lateness: f64,
}

/// The spans of a key's run so far, if every one was worth its rent.
#[derive(Clone, Copy)]
struct Run {
    end: usize,
    /// The least profit among them, and its span.
    weakest: (f64, Span),
}

/// `gain` says what a hit at a position is worth, and is never negative.
pub(super) fn most_gain(spans: &Spans<'_>, capacity: u64, gain: impl Fn(usize) -> f64) -> f64 {
    let everything: f64 = spans.that_fit(capacity).map(|span| gain(span.end)).sum();
    if everything == 0.0 {
        return 0.0;
    }
    let steps = spans.trace.len();
    let shift = steps.div_ceil(PERIODS).next_power_of_two().ilog2();
    let (length, room) = ((1u64 << shift) as f64, capacity as f64);
    let locate = |position: usize| (position >> shift, (position & ((1 << shift) - 1)) as f64);
    // At this price the rent alone equals all there is to gain, so good prices are lower.
    let price = everything / (room * steps as f64);
    let mut periods = vec![Period { price, ..Period::default() }; (steps >> shift) + 1];
    let mut best = everything;
    let expiry = spans.trace.expiry();
    let mut runs: Vec<Option<Run>> = vec![None; expiry.map_or(0, |_| spans.trace.keys())];
    for round in 0..ROUNDS {
        let mut rent = 0.0;
        for period in &mut periods {
            *period = Period { price: period.price, rent_before: rent, ..Period::default() };
            rent += period.price * length;
        }
        let mut bound = rent * room;
        let hold = |periods: &mut [Period], span: Span, weight: f64| {
            for (position, change) in [(span.start, weight), (span.end, -weight)] {
                let (at, late) = locate(position);
                periods[at].arrivals += change;
                periods[at].lateness += change * late;
            }
        };
        for span in spans.that_fit(capacity) {
            let ends = [locate(span.start), locate(span.end)];
            let [from, to] =
                ends.map(|(at, late)| periods[at].rent_before + periods[at].price * late);
            let profit = gain(span.end) - span.weight as f64 * (to - from);
            if profit <= 0.0 {
                continue;
            }
            bound += profit;
            hold(&mut periods, span, span.weight as f64);
            let Some(expiry) = expiry else { continue };
            let run = &mut runs[spans.trace.id(span.start) as usize];
            let weakest = match run.filter(|run| run.end == span.start) {
                _ if expiry.run_starts.contains(span.start) => (profit, span),
                Some(Run { weakest, .. }) if weakest.0 <= profit => weakest,
                Some(_) => (profit, span),
                None => continue,
            };
            *run = Some(Run { end: span.end, weakest });
            if expiry.run_ends.contains(span.end) {
                bound -= weakest.0;
                hold(&mut periods, weakest.1, -(weakest.1.weight as f64));
            }
        }
        runs.fill(None);
        best = best.min(bound);
        // Raise the price where the chosen spans overfill the cache, and lower it elsewhere.
        let pace = 2.0 / (1.0 + f64::from(round) / 4.0);
        let mut held = 0.0;
        for period in &mut periods {
            held += period.arrivals;
            let fullness = (held - period.lateness / length) / room;
            period.price *= fullness.clamp(0.5, 2.0).powf(pace);
        }
    }
    (best * SLACK).min(everything)
}
