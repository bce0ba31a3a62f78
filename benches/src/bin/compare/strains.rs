//! Situations that could make a cache slow, each against the same work without the strain.

use std::hint::black_box;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use farsight::Cache;
use farsight::trace::Workload;

use crate::markdown::{Table, grouped};
use crate::options::Options;
use crate::publish::Block;
use crate::race::median;

const CALLS: u64 = 100_000;

/// The median of interleaved rounds: the first's time over the second's.
fn times(rounds: u16, mut first: impl FnMut(), mut second: impl FnMut()) -> f64 {
    let time = |work: &mut dyn FnMut()| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    median((0..rounds).map(|_| time(&mut first) / time(&mut second)).collect())
}

fn after_many_threads(rounds: u16) -> f64 {
    const THREADS: usize = 2_000;
    let [strained, calm] = [(); 2].map(|()| Cache::<u64, Arc<()>>::new(10_000));
    let (value, together) = (Arc::new(()), Barrier::new(THREADS));
    strained.insert(0, Arc::clone(&value));
    thread::scope(|scope| {
        (0..THREADS).for_each(|_| _ = scope.spawn(|| (strained.get(&0), together.wait())));
    });
    let churn = |cache: &Cache<_, _>| {
        (1..CALLS).for_each(|key| _ = (cache.insert(key, Arc::clone(&value)), cache.remove(&key)));
    };
    times(rounds, || churn(&strained), || churn(&calm))
}

/// Inserts into a cache while `strain` holds it, against the same inserts into another.
fn inserts_during(rounds: u16, strain: impl FnOnce(&Cache<u64, Vec<u8>>, &dyn Fn())) -> f64 {
    let weigh = |_: &u64, value: &Vec<u8>| 64 + value.len() as u64;
    let [strained, calm] = [(); 2].map(|()| Cache::builder(4 << 20).weigher(weigh).build());
    let inserts = |cache: Cache<_, _>| {
        let mut keys = 1..;
        move || keys.by_ref().take(CALLS as usize).for_each(|key| _ = cache.insert(key, Vec::new()))
    };
    let ratio = std::cell::Cell::new(f64::NAN);
    let compare = || times(rounds, inserts(strained.clone()), inserts(calm.clone()));
    strain(&strained, &|| {
        ratio.set(thread::scope(|it| it.spawn(compare).join()).expect("it ends"))
    });
    ratio.get()
}

fn beside_a_slow_reader(rounds: u16) -> f64 {
    inserts_during(rounds, |cache, compare| {
        cache.insert(0, vec![0; 64 << 10]);
        cache.get_with(&0, |_| (cache.insert(0, Vec::new()), compare()));
    })
}

fn beside_running_loads(rounds: u16) -> f64 {
    inserts_during(rounds, |cache, compare| {
        cache.get_or_load_many((0..1_000).map(|key| u64::MAX - key), |_| {
            compare();
            []
        });
    })
}

fn polls_of_a_large_bulk_load(rounds: u16) -> f64 {
    let [cache, other] = [(); 2].map(|()| Cache::<u64, u64>::new(100_000));
    let never = |_| std::future::pending::<[(u64, u64); 0]>();
    let mut large = pin!(cache.get_or_load_many_async(0..10_000, never));
    let mut small = pin!(other.get_or_load_many_async(0..1, never));
    let poll = |poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>| {
        (0..CALLS)
            .for_each(|_| assert!(poll(&mut Context::from_waker(Waker::noop())).is_pending()));
    };
    times(
        rounds,
        || poll(&mut |context| large.as_mut().poll(context).map(drop)),
        || poll(&mut |context| small.as_mut().poll(context).map(drop)),
    )
}

/// The longest wait for the lock of a shard of 2 million slots while it is emptied and trimmed.
fn longest_wait_during_a_trim() -> Duration {
    let cache = Cache::builder(u64::MAX).shards(1).build();
    (&cache).extend((0..2_000_000u64).map(|key| (key, key)));
    (0..1_900_000).for_each(|key| _ = cache.remove(&key));
    let (done, running) = (AtomicBool::new(false), Barrier::new(2));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            running.wait();
            let waits = std::iter::from_fn(|| {
                let start = Instant::now();
                cache.insert(u64::MAX, 0);
                (!done.load(Relaxed)).then(|| start.elapsed())
            });
            waits.max().unwrap_or_default()
        });
        running.wait();
        cache.purge_expired();
        thread::sleep(Duration::from_millis(1));
        done.store(true, Relaxed);
        waiter.join().expect("no insert panics")
    })
}

fn bulk_lookups(options: &Options) -> f64 {
    let entries = u64::from(options.entries);
    let cache = Cache::new(2 * entries);
    (&cache).extend((0..entries).map(|key| (key, key)));
    let draws = |seed| {
        let keys = Workload::uniform(entries).keys(seed);
        Vec::from_iter(keys.take(usize::from(options.rounds) * CALLS as usize))
    };
    let [bulk, single] = [1, 2].map(draws);
    let [mut bulk, mut single] = [&bulk, &single].map(|keys| keys.chunks(CALLS as usize));
    let look_up =
        |keys: &[u64]| _ = black_box(cache.get_or_load_many(keys.iter().copied(), |_| []));
    times(
        options.rounds,
        || bulk.next().into_iter().flat_map(|keys| keys.chunks(100)).for_each(look_up),
        || single.next().into_iter().flatten().for_each(|key| _ = black_box(cache.get(key))),
    )
}

pub fn measure(options: &Options) -> Block {
    eprintln!("strains");
    let mut table = Table::new(&["Call", "Against"], ["Time"]);
    let mut row = |labels: [&str; 2], ratio: f64| table.row(&labels, [format!("{ratio:.2}×")]);
    let (rounds, among) = (options.rounds, grouped(options.entries.into()));
    row([&format!("100 keys among {among}, in bulk"), "singly"], bulk_lookups(options));
    row(["Insert and remove, after 2,000 threads", "after one"], after_many_threads(rounds));
    row(["Insert, beside a stalled reader", "alone"], beside_a_slow_reader(rounds));
    row(["Insert, beside 1,000 loads", "alone"], beside_running_loads(rounds));
    row(["Poll of a 10,000-key load", "one key"], polls_of_a_large_bulk_load(rounds));
    let wait = 1e3 * longest_wait_during_a_trim().as_secs_f64();
    let text = format!(
        "{table}\nWhile a shard of 2 million slots was trimmed, the longest insert took {wait:.2} ms."
    );
    Block { name: "strains", text, chart: None }
}
