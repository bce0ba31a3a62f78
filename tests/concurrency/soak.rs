//! Memory stays flat while keys and threads come and go without end.

use std::alloc::System;
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use farsight::Policy;
use farsight::trace::Recorder;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::workload::{Builder, Workload, with_every_option};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MIN_ROUNDS: usize = 16;
const THREADS: u64 = 8;
const CALLS: u32 = 1_000;

fn heap_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// Runs for `FARSIGHT_SOAK_SECONDS` if that is set, and otherwise for a few seconds.
#[test]
#[ignore = "slow in a debug build"]
fn memory_stays_flat() {
    let _alone = crate::HEAP.write().unwrap_or_else(PoisonError::into_inner);
    let seconds = std::env::var("FARSIGHT_SOAK_SECONDS").map_or(0, |text| text.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(seconds);
    let mut samples = Vec::with_capacity(1 << 16);
    let before = heap_bytes();

    let recorder = Recorder::builder().buffer(1 << 10).to_writer(std::io::sink()).unwrap();
    let watched = |builder: Builder| with_every_option(builder).record(recorder.clone()).gauge();
    let others = Policy::ALL.iter().map(|&policy| Workload::new(policy, with_every_option));
    let workloads: Vec<_> =
        [Workload::new(Policy::default(), watched)].into_iter().chain(others).collect();
    while samples.len() < MIN_ROUNDS || Instant::now() < end {
        for workload in &workloads {
            workload.wave(samples.len() as u64, THREADS, CALLS);
            workload.audit(true);
        }
        if samples.len() % 8 == 0 {
            _ = workloads[0].cache.estimate();
        }
        samples.push(heap_bytes() - before);
    }
    recorder.finish().unwrap();

    let quarters = samples.chunks(samples.len().div_ceil(4));
    let peaks: Vec<_> = quarters.filter_map(|quarter| quarter.iter().copied().max()).collect();
    let threads = (samples.len() * workloads.len()) as u64 * THREADS;
    println!("{threads} threads of {CALLS} calls; peak heap bytes by quarter: {peaks:?}");
    // The first quarter warms up. How full each cache is at a sample varies by a few percent.
    assert!(peaks[3] <= peaks[1] + peaks[1] / 10, "memory grows: {peaks:?}");
    workloads.into_iter().for_each(Workload::finish);
}

/// One record for each thread would hide in the soak's tolerance for a long time.
#[test]
fn threads_that_have_ended_leave_nothing_behind() {
    let _alone = crate::HEAP.write().unwrap_or_else(PoisonError::into_inner);
    let cache = farsight::Cache::new(1);
    let visit = |threads: u32| {
        for key in 0..threads {
            let cache = cache.clone();
            std::thread::spawn(move || cache.get_or_load(&key, || key)).join().unwrap();
        }
        heap_bytes()
    };
    let (warm, later) = (visit(100), visit(1_000));
    // The test harness allocates a little meanwhile.
    assert!(later < warm + (32 << 10), "{warm} bytes grew to {later}");
}
