//! Belady, its curve and its bounds against a search through every choice of victims.
#![no_main]

use std::collections::BTreeMap;

use farsight::oracle::{Outcome, Replay, ReplayPolicy, Trace};
use farsight::trace::{Event, Op};

const KEYS: usize = 6;

/// Past one word of the set of positions.
const MAX_EVENTS: usize = 80;

/// Each key's size, and each possible set of keys in the cache as a bit mask.
struct Search {
    sizes: [u64; KEYS],
    capacity: u64,
    bypass: bool,
}

impl Search {
    fn fits(&self, keys: u8) -> bool {
        (0..KEYS).filter(|key| keys >> key & 1 == 1).map(|key| self.sizes[key]).sum::<u64>()
            <= self.capacity
    }

    fn most_hits(&self, events: &[Event]) -> u64 {
        let fitting: Vec<u8> = (0..1 << KEYS).filter(|&keys| self.fits(keys)).collect();
        let mut reached = BTreeMap::from([(0, 0)]);
        for event in events {
            let key = 1 << event.key;
            let may_decline = self.bypass || !self.fits(key);
            for (held, hits) in std::mem::take(&mut reached) {
                let mut reach = |keys: u8, hits: u64| {
                    let best = reached.entry(keys).or_insert(hits);
                    *best = hits.max(*best);
                };
                match event.op {
                    Op::Read if held & key != 0 => reach(held, hits + 1),
                    Op::Remove => reach(held & !key, hits),
                    Op::Clear => reach(0, hits),
                    _ => (fitting.iter())
                        .filter(|&keys| keys & !(held | key) == 0)
                        .filter(|&keys| keys & key != 0 || may_decline)
                        .for_each(|&keys| reach(keys, hits)),
                }
            }
        }
        reached.into_values().max().expect("some choice is always open")
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&[capacity, online, sizes], steps)) = data.split_first_chunk() else { return };
    let weighted = sizes != 0;
    let sizes: [u64; KEYS] = std::array::from_fn(|key| 1 + u64::from(sizes >> key & 3));
    let event = |&byte: &u8| {
        let op = match byte {
            ..192 => Op::Read,
            192..228 => Op::Write,
            228..252 => Op::Remove,
            252.. => Op::Clear,
        };
        let mut event = Event::new(op, u64::from(byte) % KEYS as u64);
        event.size = Some(sizes[event.key as usize]);
        event
    };
    let events: Vec<_> = steps.iter().take(MAX_EVENTS).map(event).collect();
    let capacity = u64::from(capacity) % (sizes.iter().sum::<u64>() + 1);
    let most_hits = |bypass| Search { sizes, capacity, bypass }.most_hits(&events);
    let best = most_hits(false);

    let trace: Trace = events.iter().copied().collect();
    let rivals: Vec<_> = ReplayPolicy::all().collect();
    let rival = rivals[usize::from(online) % rivals.len()];
    let policies = [ReplayPolicy::Belady, ReplayPolicy::BeladyBypass, rival];
    let replay = Replay::new(&trace).policies(policies).weighted(weighted).threads(1);
    let replay = replay.capacities([capacity]);
    let outcomes = replay.run();
    let [belady, bypass, other] = [0, 1, 2].map(|at| outcomes[at].hits());
    let ceiling = trace.requests() - outcomes[0].optimal_misses();
    if outcomes[0].optimum_is_bound() {
        assert!(weighted, "without sizes the optimum is exact");
        assert!(belady <= best && best <= ceiling, "{belady}, {best}, {ceiling}");
    } else {
        assert_eq!([belady, ceiling, bypass], [best, best, most_hits(true)]);
    }
    assert!(other <= best || rival == ReplayPolicy::BeladyBypass, "{rival} beats the optimum");

    // Among many capacities, so that the curve takes its one-pass algorithms.
    let curve = replay.capacities([capacity].into_iter().chain(0..u64::from(online / 16))).curve();
    assert!(curve.iter().map(Outcome::hits).take(3).eq([belady, bypass, other]));
});
