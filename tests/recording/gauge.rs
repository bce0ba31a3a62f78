//! The live gauge against exact replays. Each cache has a hash seed of its own, so every run tries
//! another sample, and tolerances are several times the usual error.

use std::thread;

use farsight::oracle::{Estimate, EstimateError, Replay, Trace};
use farsight::trace::{Event, Op, Workload};
use farsight::{Cache, Policy};

use crate::serve;

fn gauged(capacity: u64) -> Cache<u64, u64> {
    Cache::builder(capacity).policy(Policy::Lru).gauge().build()
}

#[track_caller]
fn assert_near(estimate: &Estimate, trace: &Trace, tolerance: f64) {
    let capacities = estimate.sizes().iter().map(|size| size.capacity());
    let replay = Replay::new(trace).policies([Policy::Lru]).weighted(trace.has_sizes());
    for (size, exact) in estimate.sizes().iter().zip(replay.capacities(capacities).run()) {
        let own = size.hit_ratio() - exact.hit_ratio();
        let optimal = size.optimal_hit_ratio() - exact.optimal_hit_ratio();
        assert!(own.abs().max(optimal.abs()) <= tolerance, "{size:?}: off by {own} and {optimal}");
    }
}

#[test]
fn it_says_why_there_is_no_estimate() {
    assert_eq!(Cache::<u64, u64>::new(10).estimate(), Err(EstimateError::NoGauge));
    for capacity in [0, 100, 100_000, u64::MAX] {
        let cache = gauged(capacity);
        assert_eq!(cache.estimate(), Err(EstimateError::TooFewSamples));
        serve(&cache, 0..500);
        assert_eq!(cache.estimate(), Err(EstimateError::TooFewSamples));
    }
    let few_keys = gauged(5000);
    serve(&few_keys, Workload::uniform(500).keys(1).take(100_000));
    assert_eq!(few_keys.estimate(), Err(EstimateError::TooFewSamples));
}

#[test]
fn a_small_cache_is_gauged_exactly() {
    let keys = Workload::zipf(2000, 0.9).keys(1).take(10_000);
    for capacity in [0, 1, 200] {
        let cache = gauged(capacity);
        serve(&cache, keys.clone());
        let estimate = cache.estimate().unwrap();
        let capacities: Vec<_> = estimate.sizes().iter().map(|size| size.capacity()).collect();
        assert_eq!(capacities, [capacity / 4, capacity / 2, capacity, capacity * 2, capacity * 4]);
        assert_eq!((estimate.requests(), estimate.optimum_is_bound()), (10_000, false));
        assert_near(&estimate, &Trace::from_keys(keys.clone()), 1e-9);
    }
}

#[test]
fn hot_keys_do_not_skew_it() {
    // Half of all requests go to three keys. A sample of one in four has some of them, or none.
    let cold = Workload::uniform(4000).keys(1).take(20_000);
    let keys = cold.flat_map(|key| [key, u64::MAX - key % 3]);
    let trace = Trace::from_keys(keys.clone());
    for _ in 0..3 {
        let cache = gauged(1024);
        serve(&cache, keys.clone());
        assert_near(&cache.estimate().unwrap(), &trace, 0.05);
    }
}

#[test]
fn it_forgets_an_old_workload() {
    let cache = gauged(100);
    serve(&cache, Workload::looping(150).keys(0).take(20_000));
    assert!(cache.estimate().unwrap().gap() > 0.6);
    serve(&cache, Workload::looping(90).keys(0).take(140_000));
    let estimate = cache.estimate().unwrap();
    assert_eq!((estimate.hit_ratio(), estimate.gap()), (1.0, 0.0));
    assert_eq!(estimate.sizes()[1].hit_ratio(), 0.0);
}

#[test]
fn it_starts_anew_after_a_resize_but_not_after_a_nudge() {
    let cache = gauged(100);
    let mut keys = Workload::uniform(4000).keys(1);
    serve(&cache, keys.by_ref().take(3000));
    cache.set_capacity(105);
    assert_eq!(cache.estimate().unwrap().requests(), 3000);

    cache.set_capacity(2000);
    assert_eq!(cache.estimate(), Err(EstimateError::TooFewSamples));
    serve(&cache, keys.take(60_000));
    let estimate = cache.estimate().unwrap();
    let [_, half, own, _, quadruple] = estimate.sizes() else { panic!("{estimate:?}") };
    assert_eq!(own.capacity(), 2000);
    for (size, expected) in [(half, 0.25), (own, 0.5), (quadruple, 1.0)] {
        assert!((size.hit_ratio() - expected).abs() < 0.15, "{estimate:?}");
    }
}

#[test]
fn a_weighted_cache_finds_its_own_rate() {
    let size = |key: &u64| 500 + key % 1000;
    let builder =
        Cache::builder(2_000_000).policy(Policy::Lru).weigher(move |key, _: &u64| size(key));
    let cache = builder.gauge().build();
    let keys = Workload::zipf(6000, 0.5).keys(1).take(70_000);
    serve(&cache, keys.clone());
    let estimate = cache.estimate().unwrap();
    assert!(estimate.optimum_is_bound() && estimate.requests() < 69_000);
    let reads = keys.map(|key| {
        let mut read = Event::new(Op::Read, key);
        read.size = Some(size(&key));
        read
    });
    // The exact replay also counts the cold start, which is up to 6,000 misses.
    assert_near(&estimate, &reads.collect(), 0.15);
}

#[test]
fn it_can_be_asked_while_threads_serve_and_resize() {
    let cache = gauged(200);
    thread::scope(|scope| {
        for seed in 0..3 {
            let cache = &cache;
            scope.spawn(move || serve(cache, Workload::zipf(2000, 0.9).keys(seed).take(10_000)));
        }
        for capacity in [600, 100, 300] {
            cache.set_capacity(capacity);
            if let Ok(estimate) = cache.estimate() {
                assert!((0.0..=1.0).contains(&estimate.gap()), "{estimate}");
            }
        }
    });
    serve(&cache, Workload::zipf(2000, 0.9).keys(3).take(5000));
    assert!(cache.estimate().unwrap().gap() > 0.02);
}

#[test]
#[cfg(feature = "formats")]
#[ignore = "needs the public traces in FARSIGHT_TRACES"]
fn the_optimum_is_within_two_points_on_public_traces() {
    const SEEDS: usize = 3;
    let folder = std::path::PathBuf::from(
        std::env::var_os("FARSIGHT_TRACES").expect("FARSIGHT_TRACES is set"),
    );
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let mut errors = Vec::new();
    for row in table.lines().skip(1) {
        let fields: Vec<_> = row.split('\t').collect();
        let [name, file, format, _, _, capacity, belady, ..] = fields[..] else { panic!("{row}") };
        let capacity: u64 = capacity.parse().unwrap();
        if capacity <= 5000 {
            continue;
        }
        let options = farsight::trace::ReadOptions::new().format(format.parse().unwrap());
        let (mut reader, mut keys) = (options.open(folder.join(file)).unwrap(), Vec::new());
        while let Some(batch) = reader.next_batch().unwrap() {
            keys.extend(batch.iter().map(|event| event.key));
        }
        let exact = 1.0 - belady.parse::<f64>().unwrap() / keys.len() as f64;
        let row: [f64; SEEDS] = std::array::from_fn(|_| {
            let cache = Cache::builder(capacity).gauge().build();
            serve(&cache, keys.iter().copied());
            100.0 * (cache.estimate().unwrap().optimal_hit_ratio() - exact)
        });
        println!("{name:>14} {capacity:>7} {row:5.1?}");
        errors.push(row.map(f64::abs));
    }
    assert_eq!(errors.len(), 13);
    for seed in 0..SEEDS {
        let mean = errors.iter().map(|row| row[seed]).sum::<f64>() / errors.len() as f64;
        println!("mean error {mean:.2} points");
        assert!(mean <= 2.0);
    }
}
