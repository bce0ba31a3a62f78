//! Prints one contender's heap bytes per entry: when first full, and after churn.
//!
//! It is a program of its own so that the counting allocator slows no timed run, and so that
//! nothing one cache frees late is credited to the next.

use std::alloc::System;

use clap::Parser;
use farsight::trace::{Op, Workload};
use farsight_benches::contender::{Contender, Entrant};
use farsight_benches::data::Numbers;
use farsight_benches::workload::Step;
use farsight_benches::workload::Workload::Churn;
use stats_alloc::StatsAlloc;

#[global_allocator]
static ALLOCATOR: StatsAlloc<System> = StatsAlloc::system();

/// Calls per entry: enough to fill every cache's record of evicted keys.
const CHURN: u64 = 5;

#[derive(Parser)]
struct Args {
    contender: Contender,
    #[arg(value_parser = clap::value_parser!(u64).range(1..=50_000_000))]
    capacity: u64,
}

fn heap_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

fn main() {
    let Args { contender, capacity } = Args::parse();
    let keys = Churn.keys(capacity);
    let churn = Workload::uniform(keys).keys(1).take((CHURN * capacity) as usize);
    let churn: Vec<_> = churn.map(|key| Step::new(Op::Read, key as u32)).collect();

    let before = heap_bytes();
    let per_entry = |cache: &dyn Entrant, keys: u64| {
        cache.settle();
        (heap_bytes() - before) as f64 / cache.entries(keys as u32) as f64
    };
    let mut cache = contender.build(capacity, &Numbers);
    (0..capacity as u32).for_each(|key| cache.preload(key));
    let full = per_entry(&*cache, capacity);
    cache.play(&churn);
    let churned = per_entry(&*cache, keys);
    println!("{full} {churned}");
}
