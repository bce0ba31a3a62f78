//! Promise 8: when values are dropped.

use std::sync::Arc;

use farsight::{Cache, ManualClock};

use crate::support::{SECOND, Setup, for_each_setup, on_another_thread, on_threads};

/// Every value is a clone of one of these.
type Token = Arc<()>;

fn alive(token: &Token) -> usize {
    Arc::strong_count(token) - 1
}

/// So large that the allowance for waiting values would hide any that a call leaves behind.
fn roomy(setup: Setup, listens: bool) -> (Cache<u64, Token>, ManualClock, Token) {
    let (builder, clock) = setup.timed(1 << 40);
    let builder = if listens { builder.on_removal(|_, _, _| {}) } else { builder };
    let (mut cache, token) = (builder.time_to_live(SECOND).build(), Token::default());
    cache.extend((0..40).map(|key| (key, token.clone())));
    (cache, clock, token)
}

#[test]
fn p08_each_way_of_removing_drops_the_values_before_it_returns() {
    for_each_setup(|setup| {
        for listens in [false, true] {
            let (cache, _, token) = roomy(setup, listens);
            cache.remove(&0);
            assert_eq!(alive(&token), 39);
            cache.update(1, |_| None);
            assert_eq!(alive(&token), 38);
            cache.retain(|&key, _| key >= 20);
            assert_eq!(alive(&token), 20);
            cache.insert(20, token.clone());
            cache.clear();
            assert_eq!(alive(&token), 0);

            let (cache, clock, token) = roomy(setup, listens);
            clock.advance(SECOND);
            cache.purge_expired();
            assert_eq!(alive(&token), 0);
        }
    });
}

#[test]
fn p08_the_last_handle_drops_keys_and_values_whether_present_or_replaced() {
    for_each_setup(|setup| {
        let token = Token::default();
        let mut cache = setup.builder(1 << 40).build();
        cache.extend((0..50u64).map(|key| ((key % 40, token.clone()), token.clone())));
        let other = cache.clone();
        drop(cache);
        assert_eq!(other.len(), 40);
        drop(other);
        assert_eq!(alive(&token), 0);
    });
}

#[test]
fn p08_a_value_that_is_being_read_outlives_a_clear_and_keeps_no_other_alive() {
    for_each_setup(|setup| {
        let (cache, _, token) = roomy(setup, false);
        cache.get_with(&7, |value| {
            on_another_thread(|| cache.clear());
            assert!(Arc::ptr_eq(value, &token));
            assert_eq!(alive(&token), 1);
        });
        cache.purge_expired();
        assert_eq!(alive(&token), 0);
    });
}

#[test]
fn p08_evicted_and_replaced_values_that_wait_stay_within_one_percent() {
    for_each_setup(|setup| {
        for capacity in [10, 400] {
            let (cache, token) = (setup.builder(capacity).build(), Token::default());
            let mut random = fastrand::Rng::with_seed(8);
            for _ in 0..3 * capacity {
                cache.insert(random.u64(..2 * capacity), token.clone());
                assert!(alive(&token) - cache.len() <= capacity as usize / 100);
            }
        }
    });
}

#[test]
fn p08_the_one_percent_is_of_weight() {
    for_each_setup(|setup| {
        let cache = setup.builder(1_000_000).weigher(|_, _| 20_000).build();
        let token = Token::default();
        for key in 0..120u64 {
            cache.insert(key % 70, token.clone());
            assert_eq!(alive(&token), cache.len());
        }
    });
}

#[test]
fn p08_a_stalled_reader_holds_back_one_value_and_only_until_the_next_write() {
    for_each_setup(|setup| {
        let (cache, token) = (setup.builder(20).build(), Token::default());
        cache.insert(0u64, token.clone());
        cache.get_with(&0, |_| {
            on_another_thread(|| (&cache).extend((0..300).map(|key| (key, token.clone()))));
            assert_eq!(alive(&token), 21);
        });
        cache.insert(1_000, token.clone());
        assert_eq!(alive(&token), 20);
    });
}

#[test]
fn p08_racing_calls_leak_no_value() {
    for_each_setup(|setup| {
        let (cache, token) = (setup.builder(16).build(), Token::default());
        on_threads(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread);
            for _ in 0..250 {
                let key = random.u64(..32);
                match random.u8(..5) {
                    0 => drop(cache.remove(&key)),
                    1 => drop(cache.update(key, |_| Some(token.clone()))),
                    2 => drop(cache.get_or_load(&key, || token.clone())),
                    3 => drop(cache.get(&key)),
                    _ => _ = cache.insert(key, token.clone()),
                }
            }
        });
        cache.clear();
        assert_eq!(alive(&token), 0);
    });
}

#[test]
fn p08_each_stalled_reader_gives_its_value_up_to_the_first_write_after_it() {
    for_each_setup(|setup| {
        let (cache, token) = (setup.builder(20).build(), Token::default());
        (&cache).extend((0..2u64).map(|key| (key, token.clone())));
        let overwrite = |key| on_another_thread(|| cache.insert(key, Token::default()));
        cache.get_with(&0, |_| {
            on_another_thread(|| cache.get_with(&1, |_| overwrite(0) && overwrite(1)));
            assert!(alive(&token) == 2 && overwrite(5) && alive(&token) == 1);
        });
        assert!(overwrite(6) && alive(&token) == 0);
    });
}
