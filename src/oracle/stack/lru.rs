//! LRU's stack distances in O(log V) each, for V keys.
//!
//! Every place in the stack has the stamp of its last use, so a depth is a count of later stamps.
//! Stamps are renumbered when they run out, which keeps the counting tree in proportion to V.
//!
//! A removal leaves a hole: the caches that held the key now have a free place, while smaller ones
//! do not. The next push stops at the topmost hole, since those caches evict nothing.

use std::collections::BinaryHeap;

use super::HitCurve;
use crate::oracle::Trace;
use crate::oracle::indexed_trace::{NEVER, Step};
use crate::oracle::jobs::Meter;
use crate::oracle::positions::Marks;

/// The stamps in use, with a Fenwick tree over their words.
struct Stamps {
    used: Marks,
    tree: Vec<u32>,
    count: u32,
}

impl Stamps {
    /// The first `count` stamps are in use.
    fn new(limit: usize, count: u32) -> Self {
        let mut stamps = Self { used: Marks::new(limit), tree: vec![0; limit / 64 + 2], count: 0 };
        (0..count).for_each(|stamp| stamps.insert(stamp));
        stamps
    }

    fn insert(&mut self, stamp: u32) {
        self.used.insert(stamp as usize);
        self.add(stamp, 1);
    }

    fn remove(&mut self, stamp: u32) {
        self.used.remove(stamp as usize);
        self.add(stamp, -1);
    }

    fn add(&mut self, stamp: u32, change: i32) {
        self.count = self.count.wrapping_add_signed(change);
        let mut node = stamp as usize / 64 + 1;
        while let Some(sum) = self.tree.get_mut(node) {
            *sum = sum.wrapping_add_signed(change);
            node += node & node.wrapping_neg();
        }
    }

    fn older_than(&self, stamp: u32) -> u32 {
        let (mut older, mut node) = (self.used.rank_in_word(stamp as usize), stamp as usize / 64);
        while node > 0 {
            older += self.tree[node];
            node &= node - 1;
        }
        older
    }
}

pub(in crate::oracle) fn lru(trace: &Trace, meter: &mut Meter<'_>) -> HitCurve {
    // Eight stamps a key take a byte, and make renumbering rare.
    let limit = trace.keys().saturating_mul(8).clamp(64, NEVER as usize);
    let mut stamps = Stamps::new(limit, 0);
    let mut stamp_of = vec![NEVER; trace.keys()];
    let mut holes = BinaryHeap::new();
    let mut hits = vec![0; trace.keys() + 1];
    // Stamps below `floor` predate the last clear. They lie under all others, so they add no depth.
    let (mut now, mut floor) = (0, 0);
    for block in meter.blocks(trace.len()) {
        for position in block {
            let (step, id) = (trace.step(position), trace.id(position) as usize);
            match step {
                Step::Clear => floor = now,
                Step::Miss => {}
                Step::Remove => {
                    holes.extend(Some(stamp_of[id]).filter(|&stamp| stamp != NEVER));
                    stamp_of[id] = NEVER;
                }
                Step::Read | Step::Fill | Step::Write => {
                    let old = Some(stamp_of[id]).filter(|&stamp| stamp != NEVER);
                    if let Some(old) = old.filter(|&old| step == Step::Read && old >= floor) {
                        hits[(stamps.count - stamps.older_than(old)) as usize] += 1;
                    }
                    if let Some(&hole) = holes.peek().filter(|&&hole| Some(hole) > old) {
                        holes.pop();
                        holes.extend(old);
                        stamps.remove(hole);
                    } else if let Some(old) = old {
                        stamps.remove(old);
                    }
                    stamps.insert(now);
                    stamp_of[id] = now;
                    now += 1;
                }
            }
            if now as usize == limit {
                let in_use = stamp_of.iter_mut().filter(|stamp| **stamp != NEVER);
                in_use.for_each(|stamp| *stamp = stamps.older_than(*stamp));
                holes = holes.iter().map(|&hole| stamps.older_than(hole)).collect();
                (now, floor) = (stamps.count, stamps.older_than(floor));
                stamps = Stamps::new(limit, now);
            }
        }
    }
    HitCurve::from_hits_by_depth(hits)
}
