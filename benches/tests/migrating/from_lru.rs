use std::num::NonZero;
use std::sync::Arc;

use farsight::{Cache, Policy};
use lru::LruCache;

use crate::support::{Log, random_calls, sorted};

#[test]
fn every_call_leaves_the_same_entries_in_the_same_order() {
    let displaced = Log::new();
    let log = displaced.clone();
    let ours = Cache::builder(8).policy(Policy::Lru).shards(1);
    let ours = ours.on_removal(move |&key, &value, _| log.push((key, value))).build();
    let mut lru = LruCache::new(NonZero::new(8).unwrap());
    for (call, key, value) in random_calls(12) {
        let load = || (value % 3 == 0).then_some(value).ok_or("down");
        displaced.take();
        match call {
            0 => _ = (lru.put(key, value), ours.insert(key, value)),
            1 => {
                ours.insert(key, value);
                assert_eq!(Vec::from_iter(lru.push(key, value)), displaced.take());
            }
            2 => assert_eq!(lru.get(&key).copied(), ours.get(&key)),
            3 => assert_eq!(lru.get(&key).map(u32::to_string), ours.get_with(&key, u32::to_string)),
            4 => {
                if let Some(old) = lru.get_mut(&key) {
                    *old += 1;
                }
                ours.update(key, |old| old.map(|old| old + 1));
            }
            5 => assert_eq!(lru.peek(&key).copied(), ours.peek(&key)),
            6 => assert_eq!(lru.contains(&key), ours.contains_key(&key)),
            7 => assert_eq!(lru.pop(&key), ours.remove(&key)),
            8 => assert_eq!(*lru.get_or_insert(key, || value), ours.get_or_load(&key, || value)),
            9 => assert_eq!(
                lru.try_get_or_insert(key, load).copied().map_err(Arc::new),
                ours.try_get_or_load(&key, load)
            ),
            10 => {
                lru.resize(NonZero::new(key as usize + 1).unwrap());
                ours.set_capacity(u64::from(key) + 1);
            }
            _ if key == 0 => _ = (lru.clear(), ours.clear()),
            _ => _ = (lru.retain(|_, old| *old % 16 != key), ours.retain(|_, old| old % 16 != key)),
        }
        let in_order = Vec::from_iter(lru.iter().map(|(&key, &value)| (key, value)));
        assert_eq!(in_order, ours.hottest(usize::MAX), "after call {call}");
        assert_eq!(sorted(in_order), sorted(&ours));
        assert_eq!((lru.len(), lru.is_empty()), (ours.len(), ours.is_empty()));
        assert_eq!(lru.cap().get() as u64, ours.capacity());
    }
}

#[test]
fn bounded_and_unbounded() {
    let bounded = (LruCache::new(NonZero::new(10).unwrap()), Cache::new(10), 10);
    for (mut lru, ours, held) in [bounded, (LruCache::unbounded(), Cache::new(u64::MAX), 5_000)] {
        for key in 0..5_000 {
            lru.put(key, key);
            ours.insert(key, key);
        }
        assert_eq!((lru.len(), ours.len()), (held, held));
        ours.set_capacity(0);
        assert!(ours.is_empty());
    }
}
