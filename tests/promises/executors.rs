//! The futures on real executors: tokio's two, and that of the futures crate.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;

use farsight::Cache;
use tokio::runtime::Builder;

use crate::support::{for_each_setup, on_threads};

type Job = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Each runs its jobs side by side, to their end.
const EXECUTORS: [fn(Vec<Job>); 3] = [
    |jobs| on_tokio(Builder::new_current_thread(), jobs),
    |jobs| on_tokio(Builder::new_multi_thread(), jobs),
    |jobs| {
        let jobs = std::sync::Mutex::new(jobs);
        let count = jobs.lock().unwrap().len();
        let next = || jobs.lock().unwrap().pop().unwrap();
        on_threads(count as u64, |_| futures_executor::block_on(next()));
    },
];

fn on_tokio(mut builder: Builder, jobs: Vec<Job>) {
    builder.worker_threads(2).build().unwrap().block_on(async {
        for task in Vec::from_iter(jobs.into_iter().map(tokio::spawn)) {
            task.await.unwrap();
        }
    });
}

/// Gives the executor a turn before it is ready.
async fn after_a_pause<T>(value: T) -> T {
    let mut paused = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    value
}

/// Loads `key` through one of the four async calls.
async fn load(cache: &Cache<u64, u64>, key: u64, call: u64) -> u64 {
    let batch = |keys: Vec<u64>| Vec::from_iter(keys.into_iter().map(|key| (key, key)));
    match call % 4 {
        0 => cache.get_or_load_async(&key, after_a_pause(key)).await,
        1 => cache.try_get_or_load_async(&key, after_a_pause(Ok::<_, ()>(key))).await.unwrap(),
        2 => cache.get_or_load_many_async([key], |keys| after_a_pause(batch(keys))).await[&key],
        _ => {
            let loader = |keys| after_a_pause(Ok::<_, ()>(batch(keys)));
            cache.try_get_or_load_many_async([key], loader).await.unwrap()[&key]
        }
    }
}

#[test]
fn p13_tasks_share_each_load_on_every_executor() {
    for_each_setup(|setup| {
        for run in EXECUTORS {
            let cache = setup.cache(20);
            let job = |call| -> Job {
                let cache = cache.clone();
                Box::pin(async move {
                    for key in 0..20 {
                        assert_eq!(load(&cache, key, call).await, key);
                    }
                })
            };
            run((0..4).map(job).collect());
            assert_eq!(cache.stats().loads(), 20);
        }
    });
}

/// Drops `future` unless it is ready within this many polls.
async fn give_up_after<T>(mut polls: u32, future: impl Future<Output = T>) -> Option<T> {
    let mut future = pin!(future);
    poll_fn(|context| {
        let Some(left) = polls.checked_sub(1) else { return Poll::Ready(None) };
        polls = left;
        context.waker().wake_by_ref();
        future.as_mut().poll(context).map(Some)
    })
    .await
}

#[test]
fn p15_futures_that_are_dropped_at_any_point_strand_nobody_on_any_executor() {
    for_each_setup(|setup| {
        for run in EXECUTORS {
            let cache = setup.cache(20);
            let job = |number| -> Job {
                let (cache, mut random) = (cache.clone(), fastrand::Rng::with_seed(number));
                Box::pin(async move {
                    for key in 0..20 {
                        let hasty = load(&cache, key, random.u64(..));
                        let early = give_up_after(random.u32(..3), hasty).await;
                        assert!(early.is_none_or(|value| value == key));
                        assert_eq!(load(&cache, key, random.u64(..)).await, key);
                    }
                })
            };
            run((0..4).map(job).collect());
            assert_eq!(cache.stats().loads() - cache.stats().failed_loads(), 20);
        }
    });
}

#[test]
fn p16_a_blocking_call_does_not_wait_for_a_task_that_needs_its_thread() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let (first, second) = (cache.clone(), cache.clone());
        EXECUTORS[0](vec![
            Box::pin(async move { assert_eq!(load(&first, 1, 0).await, 1) }),
            Box::pin(async move { assert_eq!(second.get_or_load(&1, || 2), 2) }),
        ]);
        assert_eq!(cache.get(&1), Some(1));
    });
}
