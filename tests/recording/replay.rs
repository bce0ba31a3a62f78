//! Recordings replay to what the live cache did.

use std::thread;

use farsight::oracle::{Replay, Trace};
use farsight::trace::{Op, Recorder, Recording, Workload};
use farsight::{Cache, Policy};

use crate::serve;

#[test]
fn a_file_recorded_under_several_threads_gives_the_gap() {
    const THREADS: u64 = 4;
    const REQUESTS: usize = 15_000;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache.farsight");
    let recorder = Recorder::to_file(&path).unwrap();
    let cache = Cache::builder(500).policy(Policy::Lru).shards(4).record(recorder.clone()).build();
    let live_misses: u64 = thread::scope(|scope| {
        let work = |seed| serve(&cache, Workload::zipf(5000, 0.9).keys(seed).take(REQUESTS));
        let threads: Vec<_> = (0..THREADS).map(|seed| scope.spawn(move || work(seed))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    recorder.finish().unwrap();

    let trace = Trace::from(&Recording::open(&path).unwrap());
    assert_eq!((trace.requests(), trace.dropped()), (THREADS * REQUESTS as u64, 0));
    let lru = &Replay::new(&trace).policies([Policy::Lru]).capacities([500]).shards(4).run()[0];
    assert!(lru.misses().abs_diff(live_misses) < live_misses / 50, "{lru:?}, live {live_misses}");
    assert!((0.14..0.21).contains(&lru.gap()), "{lru:?}");
}

/// Serves reads, overwrites, removals and a clear. Returns the live and the replayed misses.
fn live_and_replayed(policy: Policy, weighted: bool) -> (u64, u64) {
    let capacity = if weighted { 2000 } else { 200 };
    let recorder = Recorder::to_memory(20_000);
    let mut builder = Cache::builder(capacity).policy(policy).shards(1).record(recorder.clone());
    if weighted {
        builder = builder.weigher(|key: &u64, _: &u64| 1 + key % 20);
    }
    let cache = builder.build();
    let workload =
        Workload::zipf(2000, 0.8).with_scans(2000, 300).with_writes(0.1).with_removals(0.03);
    let mut misses = 0;
    for (step, event) in workload.events(1).take(8000).enumerate() {
        match event.op {
            _ if step == 5000 => cache.clear(),
            Op::Write => _ = cache.insert(event.key, 0),
            Op::Remove => _ = cache.remove(&event.key),
            _ if step % 2 == 0 => misses += serve(&cache, [event.key]),
            _ => {
                cache.get_or_load(&event.key, || {
                    misses += 1;
                    0
                });
            }
        }
    }
    let trace = Trace::from(&recorder.take());
    let replay = Replay::new(&trace).policies([policy]).capacities([capacity]).weighted(weighted);
    (misses, replay.run()[0].misses())
}

#[test]
fn one_thread_and_one_shard_replay_exactly_under_every_policy() {
    for &policy in Policy::ALL {
        for weighted in [false, true] {
            let (live, replayed) = live_and_replayed(policy, weighted);
            assert_eq!(live, replayed, "{policy}, weighted: {weighted}");
        }
    }
}

#[test]
fn a_sample_replays_at_the_capacity_of_the_whole_cache() {
    let recorder = Recorder::builder().one_in(8).buffer(30_000).to_memory();
    let cache = Cache::builder(4000).policy(Policy::Lru).record(recorder.clone()).build();
    let live = serve(&cache, Workload::uniform(8000).keys(1).take(60_000)) as f64 / 60_000.0;
    let trace = Trace::from(&recorder.take());
    let lru = &Replay::new(&trace).policies([Policy::Lru]).capacities([4000]).run()[0];
    assert!((1.0 - lru.hit_ratio() - live).abs() < 0.08, "{lru:?}, live {live}");
}
