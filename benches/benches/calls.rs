//! The time of one call on one thread, for following a change with criterion's statistics.

use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use farsight_benches::contender::Contender::{Farsight, FarsightClock, FarsightLru, QuickCache};
use farsight_benches::data::Numbers;
use farsight_benches::name;
use farsight_benches::workload::{DEFAULT_CAPACITY, Workload};
use std::cell::LazyCell;

const CALLS: usize = 4096;

fn workloads(criterion: &mut Criterion) {
    for &workload in <Workload as clap::ValueEnum>::value_variants() {
        // Lazy, so that a benchmark that is filtered out costs nothing.
        let script = LazyCell::new(|| workload.script(DEFAULT_CAPACITY).expect("enough memory"));
        let mut group = criterion.benchmark_group(name(workload));
        group.throughput(Throughput::Elements(CALLS as u64));
        for contender in [Farsight, FarsightClock, FarsightLru, QuickCache] {
            let mut warm = LazyCell::new(|| {
                let cache = contender.warmed(DEFAULT_CAPACITY, &Numbers, &script);
                (cache, script.steps.chunks_exact(CALLS).cycle())
            });
            group.bench_function(BenchmarkId::from_parameter(name(contender)), |bencher| {
                let (cache, batches) = &mut *warm;
                let next = || batches.next().expect("a cycle has no end");
                bencher.iter_batched(next, |steps| cache.play(steps), BatchSize::SmallInput);
            });
        }
        group.finish();
    }
}

criterion_group!(benches, workloads);
criterion_main!(benches);
