//! Promises 1 to 3: what is in the cache.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use farsight::Cache;

use crate::support::{
    Call, FewHashes, SECOND, Spy, for_each_setup, on_threads, sorted, watchdog, with_hook,
};

#[test]
fn p01_a_newcomer_is_admitted_however_hot_the_residents_are() {
    for_each_setup(|setup| {
        let cache = setup.cache(40);
        for key in (0..40).cycle().take(400) {
            cache.get_or_load(&key, || key);
        }
        for key in 100..300 {
            assert!(cache.insert(key, key + 1));
            assert_eq!(cache.get(&key), Some(key + 1));
        }
    });
}

#[test]
fn p01_every_call_agrees_with_a_map_while_there_is_room() {
    for_each_setup(|setup| {
        let (cache, mut map) = (setup.cache(64), HashMap::new());
        let mut random = fastrand::Rng::with_seed(1);
        for value in 0..1_000 {
            let key = random.u64(..64);
            match random.u8(..6) {
                0 => assert_eq!(cache.remove(&key), map.remove(&key)),
                1 => assert_eq!(cache.get(&key), map.get(&key).copied()),
                2 => assert_eq!(cache.peek(&key), map.get(&key).copied()),
                3 => assert_eq!(cache.contains_key(&key), map.contains_key(&key)),
                4 => {
                    assert_eq!(cache.get_or_load(&key, || value), *map.entry(key).or_insert(value))
                }
                _ => {
                    cache.insert(key, value);
                    map.insert(key, value);
                }
            }
        }
        assert_eq!(sorted(&cache), sorted(map));
    });
}

#[test]
fn p01_a_key_is_neither_missed_nor_stale_while_it_is_overwritten_and_the_table_grows() {
    for_each_setup(|setup| {
        let (cache, written) = (setup.cache(u64::MAX), AtomicU64::new(0));
        (&cache).extend((0..8).map(|key| (key, 0)));
        on_threads(3, |thread| {
            let mut seen = [0; 8];
            for round in 1..200 {
                for key in 0..8 {
                    if thread == 0 {
                        cache.insert(key, round);
                        cache.insert(round * 8 + key, 0);
                    } else {
                        let oldest_allowed = written.load(SeqCst).max(seen[key as usize]);
                        seen[key as usize] = cache.get(&key).expect("the key never left");
                        assert!(seen[key as usize] >= oldest_allowed);
                    }
                }
                if thread == 0 {
                    written.store(round, SeqCst);
                }
            }
        });
    });
}

/// The lookup is stopped at each of its comparisons in turn, all but the last with a stranger.
#[test]
fn p01_a_lookup_finds_its_key_although_the_table_grows_in_the_middle_of_it() {
    watchdog(|| {
        for hash in 1..4 {
            for stop_at in 1.. {
                let cache = Cache::builder(u64::MAX).shards(1).hasher(FewHashes(1 << 32)).build();
                let wanted = hash + (1 << 32);
                cache.insert(Spy(hash), 1);
                cache.insert(Spy(wanted), 2);
                let (mut writer, mut comparisons) = (cache.clone(), 0);
                let grow = move |call| {
                    comparisons += u32::from(call == Call::Eq);
                    if call == Call::Eq && comparisons == stop_at {
                        writer.extend((100..2_500).map(|key| (Spy(key), 0)));
                    }
                };
                assert_eq!(with_hook(grow, || cache.get(&Spy(wanted))), Some(2));
                if cache.len() == 2 {
                    assert!(stop_at > 2);
                    break;
                }
            }
        }
    });
}

#[test]
fn p01_a_slow_reader_does_not_miss_a_key_that_was_rewritten_before_it_expired() {
    type Lookup = fn(&Cache<Spy, u64>) -> bool;
    for_each_setup(|setup| {
        let lookups: [Lookup; 4] = [
            |cache| cache.get(&Spy(1)).is_some(),
            |cache| cache.peek(&Spy(1)).is_some(),
            |cache| cache.contains_key(&Spy(1)),
            |cache| cache.try_get_or_load(&Spy(1), || Err(())).is_ok(),
        ];
        for finds in lookups {
            let (builder, clock) = setup.timed(10);
            let cache = builder.time_to_live(10 * SECOND).build();
            cache.insert(Spy(1), 1);
            let mut writer = Some(cache.clone());
            let rewrite = move |call| {
                if let Some(writer) = writer.take_if(|_| call == Call::Eq) {
                    clock.advance(9 * SECOND);
                    writer.insert(Spy(1), 2);
                    clock.advance(2 * SECOND);
                }
            };
            assert!(with_hook(rewrite, || finds(&cache)));
            assert_eq!(cache.get(&Spy(1)), Some(2));
        }
    });
}

#[test]
fn p01_only_one_of_several_removals_gets_the_value() {
    for_each_setup(|setup| {
        let mut cache = setup.cache(200);
        cache.extend((0..200).map(|key| (key, key)));
        let taken =
            on_threads(3, |_| Vec::from_iter((0..200).filter_map(|key| cache.remove(&key))));
        assert_eq!(sorted(taken.concat()), sorted(0..200));
    });
}

#[test]
fn p02_a_constant_hasher_keeps_keys_apart() {
    for_each_setup(|setup| {
        let cache = setup.builder(40).hasher(FewHashes(1)).build();
        for key in 0..40u64 {
            assert_eq!(cache.get_or_load(&key, || key), key);
        }
        assert_eq!(cache.remove(&7), Some(7));
        assert_eq!(cache.update(8, |old| old.map(|old| old + 100)), Some(108));
        cache.insert(9, 109);
        assert_eq!(
            [7, 8, 9, 10].map(|key| cache.get(&key)),
            [None, Some(108), Some(109), Some(10)]
        );
        (&cache).extend((200..260).map(|key| (key, key)));
        assert_eq!(cache.iter().filter(|(key, value)| cache.get(key) == Some(*value)).count(), 40);
    });
}

#[test]
fn p02_a_constant_hasher_holds_more_keys_than_one_part_of_the_index() {
    watchdog(|| {
        let mut cache = Cache::builder(500).hasher(FewHashes(1)).build();
        cache.extend((0..500u64).map(|key| (key, key)));
        assert_eq!(sorted(&cache), sorted((0..500).map(|key| (key, key))));
        assert!((0..500).rev().all(|key| cache.remove(&key) == Some(key)));
        assert!(cache.is_empty());
    });
}

#[test]
fn p02_racing_inserts_under_one_hash_store_each_key_once() {
    for_each_setup(|setup| {
        let cache = setup.builder(100).hasher(FewHashes(1)).build();
        on_threads(3, |_| (&cache).extend((0..30u64).map(|key| (key, key))));
        assert_eq!(sorted(&cache), sorted((0..30).map(|key| (key, key))));
    });
}

#[test]
fn p02_a_writer_is_not_held_up_for_ever_by_calls_that_change_nothing() {
    watchdog(|| {
        let cache = Cache::builder(10).shards(1).hasher(FewHashes(2)).build();
        (&cache).extend([(Spy(0), 0), (Spy(1), 1)]);
        let (other, mut comparisons) = (cache.clone(), 0);
        let remove_an_absent_key = move |call| {
            if call == Call::Eq {
                comparisons += 1;
                assert!(comparisons < 1_000, "the insert starts over without end");
                assert_eq!(other.remove(&Spy(3)), None);
            }
        };
        with_hook(remove_an_absent_key, || cache.insert(Spy(2), 2));
        assert_eq!(cache.get(&Spy(2)), Some(2));
    });
}

#[test]
fn p03_len_and_weight_agree_with_iter_after_every_kind_of_call_has_raced() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(300);
        let cache = builder.weigher(|_, &value| value).time_to_live(20 * SECOND).build();
        on_threads(3, |thread| {
            let mut random = fastrand::Rng::with_seed(thread);
            for _ in 0..400 {
                let (key, value) = (random.u64(..100), random.u64(1..20));
                match random.u8(..100) {
                    0 => cache.clear(),
                    1 => cache.retain(|&key, _| key % 3 > 0),
                    2 => cache.set_capacity(value * 30),
                    3..10 => clock.advance(SECOND),
                    10..20 => _ = cache.remove(&key),
                    20..30 => _ = cache.update(key, |_| Some(value)),
                    30..50 => _ = cache.get_or_load(&key, || value),
                    _ => _ = cache.insert(key, value),
                }
            }
        });
        let entries = sorted(&cache);
        assert_eq!(cache.len(), entries.len());
        assert_eq!(cache.weight(), entries.iter().map(|(_, weight)| weight).sum::<u64>());
        assert!(entries.windows(2).all(|pair| pair[0].0 != pair[1].0));
    });
}

#[test]
fn p03_len_and_weight_leave_out_expired_entries_as_iter_does() {
    for_each_setup(|setup| {
        let (builder, clock) = setup.timed(1_000);
        let cache = builder.weigher(|_, &value| value).build();
        for key in 1..=3u64 {
            cache.insert_with_ttl(key, 10 * key, key as u32 * SECOND);
        }
        clock.advance(SECOND);
        assert_eq!((cache.iter().count(), cache.len()), (2, 2));
        clock.advance(SECOND);
        assert_eq!((cache.iter().count(), cache.weight()), (1, 30));
        clock.advance(SECOND);
        assert!(cache.is_empty());
    });
}
