//! Makes one kind of call many times, for callgrind to count, and prints how often it allocated.

use std::alloc::System;
use std::hint::black_box;
use std::time::Duration;

use clap::Parser;
use farsight::Cache;
use farsight_benches::counted::{Call, ENTRIES};
use quick_cache::UnitWeighter;
use stats_alloc::StatsAlloc;

#[global_allocator]
static ALLOCATOR: StatsAlloc<System> = StatsAlloc::system();

/// Enough for every table to have reached its size.
const WARM_UP: u64 = 6 * ENTRIES;

#[derive(Parser)]
struct Args {
    call: Call,
    /// Whether the keys are resident, or all new
    #[arg(long)]
    hits: bool,
    calls: u64,
}

impl Args {
    /// The allocations made after the warm-up.
    #[inline(always)]
    fn run(&self, call: impl Fn(u64)) -> usize {
        let mask = if self.hits { ENTRIES / 2 - 1 } else { u64::MAX };
        let mut allocations = 0;
        for keys in [0..WARM_UP, WARM_UP..WARM_UP + self.calls] {
            let before = ALLOCATOR.stats();
            keys.for_each(|key| call(key & mask));
            let after = ALLOCATOR.stats();
            allocations = after.allocations - before.allocations;
            allocations += after.reallocations - before.reallocations;
        }
        allocations
    }
}

fn main() {
    let (args, builder) = (Args::parse(), Cache::<u64, u64>::builder(ENTRIES));
    let allocations = match args.call {
        Call::GetAndInsert => {
            let cache = builder.build();
            args.run(|key| {
                if black_box(cache.get(&key)).is_none() {
                    cache.insert(key, key);
                }
            })
        }
        Call::GetOrLoad | Call::GetOrLoadWithTtl => {
            let timed = args.call == Call::GetOrLoadWithTtl;
            let life = if timed { Duration::from_secs(3600) } else { Duration::MAX };
            let cache = builder.time_to_live(life).build();
            args.run(|key| _ = black_box(cache.get_or_load(&key, || key)))
        }
        Call::QuickCache => {
            let (items, hasher) = (ENTRIES as usize, ahash::RandomState::new());
            let cache: quick_cache::sync::Cache<u64, u64, _, _> = quick_cache::sync::Cache::with(
                items,
                ENTRIES,
                UnitWeighter,
                hasher,
                <_>::default(),
            );
            args.run(|key| _ = black_box(cache.get_or_insert_with(&key, || Ok::<_, ()>(key))))
        }
    };
    println!("{allocations}");
}
