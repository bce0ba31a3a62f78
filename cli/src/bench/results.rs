//! Measurements as a table and as JSON.

use std::time::Instant;

use farsight::Policy;
use serde_json::{Value, json};

use super::histogram::Histogram;
use super::measure::Throughput;
use crate::output::{Table, count, percent};

pub struct Measurement {
    pub workload: String,
    pub policy: Policy,
    pub capacity: u64,
    pub threads: usize,
    pub throughput: Throughput,
    pub latency: Histogram,
}

impl Measurement {
    fn percentiles(&self) -> [u64; 4] {
        [0.5, 0.99, 0.999, 1.0].map(|share| self.latency.quantile(share))
    }
}

pub fn text(measurements: &[Measurement]) -> String {
    let header = ["workload", "policy", "capacity", "threads", "calls/s", "hit ratio"];
    let mut table = Table::new(header.iter().chain(&["p50", "p99", "p99.9", "max"])).left([0, 1]);
    for row in measurements {
        let cells = [
            row.workload.clone(),
            row.policy.to_string(),
            count(row.capacity),
            row.threads.to_string(),
            count(row.throughput.per_second() as u64),
            percent(row.throughput.lookups.hit_ratio()),
        ];
        table.row(cells.into_iter().chain(row.percentiles().map(count)));
    }
    format!(
        "{table}\n\nLatencies are in nanoseconds. They include the scheduler's pauses, and about {} \
         to read the clock.",
        clock_cost()
    )
}

pub fn json(measurements: &[Measurement]) -> Value {
    let result = |row: &Measurement| {
        let Throughput { calls, lookups, elapsed } = row.throughput;
        let [p50, p99, p999, max] = row.percentiles();
        json!({
            "workload": row.workload,
            "policy": row.policy.to_string(),
            "capacity": row.capacity,
            "threads": row.threads,
            "calls": calls,
            "seconds": elapsed.as_secs_f64(),
            "calls_per_second": row.throughput.per_second().round() as u64,
            "hits": lookups.hits,
            "misses": lookups.misses,
            "hit_ratio": lookups.hit_ratio(),
            "latency_ns": { "p50": p50, "p99": p99, "p999": p999, "max": max },
        })
    };
    json!({ "clock_ns": clock_cost(), "results": measurements.iter().map(result).collect::<Value>() })
}

/// The latency of a call that does nothing, in nanoseconds.
fn clock_cost() -> u64 {
    let mut times = Histogram::default();
    (0..10_000).for_each(|_| times.record(Instant::now().elapsed().as_nanos() as u64));
    times.quantile(0.5)
}
