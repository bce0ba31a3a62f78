//! Examples small enough to work by hand.

use farsight::Policy;
use farsight::oracle::{Level, Replay, Trace};
use farsight::trace::Op;

use crate::{event, misses, policy, replay};

fn letters(text: &str) -> Trace {
    Trace::from_keys(text.split(' '))
}

#[test]
fn the_textbook_sequence() {
    let trace = letters("A B C D E A B E F B F A E D C D C F");
    let policies = ["belady", "mru", "fifo", "lru"].map(policy);
    let replay = Replay::new(&trace).policies(policies).capacities([3, 4]);
    assert_eq!(misses(&replay.run()), [9, 11, 12, 13, 8, 8, 10, 11]);
    assert_eq!(misses(&replay.curve()), [9, 11, 12, 13, 8, 8, 10, 11]);
    let lru = &replay.run()[3];
    assert_eq!((lru.cold_misses(), lru.capacity_misses(), lru.avoidable_misses()), (6, 3, 4));
    assert_eq!(lru.gap(), 4.0 / 18.0);
}

#[test]
fn writes_give_the_starting_contents() {
    let start = "ab".bytes().map(|key| event(Op::Write, key.into(), None, None));
    let reads = "abcbcaab".bytes().map(|key| event(Op::Read, key.into(), None, None));
    assert_eq!(replay(&start.chain(reads).collect(), "belady", 2).misses(), 2);
}

#[test]
fn beladys_anomaly() {
    let trace = letters("1 2 3 4 1 2 5 1 2 3 4 5");
    let replay = Replay::new(&trace).policies(["fifo", "lru", "belady"].map(policy));
    assert_eq!(misses(&replay.capacities([3, 4]).run()), [9, 10, 7, 10, 8, 6]);
}

#[test]
fn eighty_percent_hits_cost_28_000() {
    let trace = Trace::from_keys((0..1000).map(|request| request / 5));
    let replay = Replay::new(&trace).policies([Policy::Lru]).capacities([1]);
    let cost = replay.costs(10.0, Some(100.0)).run()[0].cost().unwrap();
    assert_eq!((cost.total(), cost.uncached(), cost.mean()), (28_000.0, 100_000.0, 28.0));
    assert_eq!((cost.saving(), cost.total_bound()), (0.72, 28_000.0));
}

#[test]
fn pix_keeps_the_rarely_broadcast_key_and_mpa_the_popular_one() {
    let read = |key: u8| event(Op::Read, key.into(), None, Some(if key == b'A' { 2 } else { 6 }));
    // C pushes one of A and B out, and the last request asks for B.
    let trace: Trace = "AAABCB".bytes().map(read).collect();
    assert_eq!((replay(&trace, "pix", 2).misses(), replay(&trace, "mpa", 2).misses()), (3, 4));
}

#[test]
fn each_level_sees_the_misses_above_it() {
    // The top level hides the later uses of `a`, so the second level evicts it as stale.
    let trace = letters("a b a c a d b c d e a");
    let levels = [Level::new(2, Policy::Lru, 1.0), Level::new(3, Policy::Lru, 10.0)];
    let outcome = Replay::new(&trace).hierarchy(&levels, Some(100.0));
    assert_eq!((outcome.hits(), outcome.misses()), (&[2, 3][..], 6));
    assert_eq!((outcome.total_time(), outcome.saving()), (632.0, 468.0 / 1100.0));
}

#[test]
fn a_target_is_met_by_the_smallest_capacity_or_by_none() {
    let trace = Trace::from_keys((0..100).map(|request| request % 10));
    let replay = Replay::new(&trace).policies(["lru", "fifo", "belady"].map(policy));
    let needs = |ratio| replay.capacities_for(ratio).iter().map(|need| need.1).collect::<Vec<_>>();
    assert_eq!(needs(0.0), [Some(0); 3]);
    assert_eq!(needs(0.5), [Some(10), Some(10), Some(6)]);
    assert_eq!(needs(0.9), [Some(10); 3]);
    assert_eq!(needs(0.91), [None; 3]);
}

#[test]
fn windows_show_when_the_gap_opens() {
    let trace = letters("a a a a a a a b c a b c");
    let outcomes = Replay::new(&trace).policies([Policy::Lru]).capacities([2]).windows(2).run();
    let windows = outcomes[0].windows().iter();
    let counts: Vec<_> =
        windows.map(|it| (it.requests(), it.misses(), it.belady_misses())).collect();
    assert_eq!(counts, [(6, 1, 1), (6, 5, 3)]);
}

#[test]
fn progress_reaches_its_end() {
    let (trace, reports) = (letters("a b a"), std::sync::Mutex::new(Vec::new()));
    Replay::new(&trace)
        .on_progress(|done, total| reports.lock().unwrap().push((done, total)))
        .run();
    let (done, total) = reports.into_inner().unwrap().into_iter().max().unwrap();
    assert_eq!(done, total);
}
