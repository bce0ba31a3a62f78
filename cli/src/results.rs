//! What `replay` and `curve` both say of a trace and its outcomes.

use farsight::oracle::{Outcome, Trace};
use serde_json::{Value, json};

use crate::output::{count, percent};

pub const BOUND_LEGEND: &str =
    "A figure after <= or >= is a proven bound, which perhaps no policy reaches.";

pub fn headline(trace: &Trace) -> String {
    let reusable = trace.requests() - trace.cold_misses();
    format!(
        "{} requests, {} distinct keys. A cache that never evicts hits {}.",
        count(trace.requests()),
        count(trace.distinct_keys()),
        percent(reusable as f64 / trace.requests() as f64)
    )
}

/// Puts `sign` before a figure that rests on a bound.
pub fn bounded(outcome: &Outcome, sign: &str, figure: String) -> String {
    if outcome.optimum_is_bound() { format!("{sign}{figure}") } else { figure }
}

/// The object that `--json` prints.
pub fn to_json(trace: &Trace, weighted: bool, outcomes: &[Outcome]) -> Value {
    json!({
        "requests": trace.requests(),
        "distinct_keys": trace.distinct_keys(),
        "weighted": weighted,
        "sampled_one_in": trace.one_in(),
        "dropped_events": trace.dropped(),
        "results": outcomes.iter().map(outcome_json).collect::<Value>(),
    })
}

pub fn outcome_json(outcome: &Outcome) -> Value {
    let cost = outcome.cost();
    let window = |window: &farsight::oracle::Window| {
        json!({
            "requests": window.requests(),
            "misses": window.misses(),
            "belady_misses": window.belady_misses(),
        })
    };
    let windows = Some(outcome.windows()).filter(|windows| !windows.is_empty());
    let mut object = json!({
        "policy": outcome.policy().to_string(),
        "capacity": outcome.capacity(),
        "hits": outcome.hits(),
        "misses": outcome.misses(),
        "hit_ratio": outcome.hit_ratio(),
        "optimal_misses": outcome.optimal_misses(),
        "gap": outcome.gap(),
        "optimum_is_bound": outcome.optimum_is_bound(),
        "cold_misses": outcome.cold_misses(),
        "capacity_misses": outcome.capacity_misses(),
        "avoidable_misses": outcome.avoidable_misses(),
        "byte_hit_ratio": outcome.byte_hit_ratio(),
        "byte_hit_ratio_bound": outcome.byte_hit_ratio_bound(),
        "modified_evictions": outcome.modified_evictions(),
        "mean_access_time": cost.map(|cost| cost.mean()),
        "total_cost": cost.map(|cost| cost.total()),
        "total_cost_bound": cost.map(|cost| cost.total_bound()),
        "uncached_cost": cost.map(|cost| cost.uncached()),
        "saving": cost.map(|cost| cost.saving()),
        "windows": windows.map(|windows| windows.iter().map(window).collect::<Value>()),
    });
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}
