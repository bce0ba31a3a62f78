//! Belady's rule.
//!
//! No two steps share a next use, so the cache is just the set of positions that its entries wait
//! for, and the victim is the largest. An entry with no next use would be the first victim, so it
//! is never stored. Past positions stay in the set, where they are the record of the hits.

use super::Setup;
use crate::oracle::Trace;
use crate::oracle::indexed_trace::{NEVER, Step};
use crate::oracle::jobs::Meter;
use crate::oracle::positions::{Marks, MaxSet};

/// The deadline of each key's copy, by which a next use may come too late for it.
struct Deadlines<'a>(&'a Trace, Vec<u64>);

impl<'a> Deadlines<'a> {
    fn new(trace: &'a Trace) -> Self {
        Self(trace, vec![0; trace.expiry().map_or(0, |_| trace.keys())])
    }

    /// The next request that the copy held after this step can serve.
    #[inline]
    fn next_use(&mut self, position: usize, hit: bool) -> u32 {
        let Self(trace, deadlines) = self;
        let next = trace.next_use(position);
        let Some(deadline) = deadlines.get_mut(trace.id(position) as usize) else { return next };
        if !hit && trace.step(position).admits() {
            *deadline = trace.deadline(position);
        }
        if next != NEVER && trace.time(next as usize) < *deadline { next } else { NEVER }
    }
}

/// For entries of one weight. It is the optimum unless they expire.
pub(super) fn by_count(trace: &Trace, entries: u64, bypass: bool, meter: &mut Meter<'_>) -> Marks {
    if trace.expiry().is_none() {
        return farthest_out(trace, entries, bypass, meter, |position, _| trace.next_use(position));
    }
    let mut deadlines = Deadlines::new(trace);
    farthest_out(trace, entries, bypass, meter, |position, hit| deadlines.next_use(position, hit))
}

/// The hits of so many entries if each were as fresh as any copy can be, which no policy passes.
pub(in crate::oracle) fn most_hits(trace: &Trace, entries: u64, bypass: bool) -> u64 {
    let next_use = |position, _| trace.next_use(position);
    farthest_out(trace, entries, bypass, &mut Meter::default(), next_use).count(0..trace.len())
}

/// `next_use` is told each position, and whether it hit.
fn farthest_out(
    trace: &Trace,
    entries: u64,
    bypass: bool,
    meter: &mut Meter<'_>,
    mut next_use: impl FnMut(usize, bool) -> u32,
) -> Marks {
    let mut awaited = MaxSet::new(trace.len());
    if entries == 0 {
        return awaited.into_marks();
    }
    let mut held = 0;
    for block in meter.blocks(trace.len()) {
        for position in block {
            if let Some(ahead) = trace.next_use_ahead(position) {
                awaited.prefetch(ahead);
            }
            let hit = awaited.contains(position);
            held -= u64::from(hit);
            if held == entries && !bypass && trace.step(position).admits() {
                awaited.pop_max();
                held -= 1;
            }
            let next = next_use(position, hit);
            if next != NEVER {
                awaited.insert(next as usize);
                if held == entries {
                    awaited.pop_max();
                } else {
                    held += 1;
                }
            }
        }
    }
    awaited.into_marks()
}

/// The same rule for entries of different weights. It is a good policy there, but not the optimum.
pub(super) fn by_size(setup: Setup<'_>, bypass: bool, meter: &mut Meter<'_>) -> Marks {
    let Setup { trace, capacity, .. } = setup;
    let mut awaited = MaxSet::new(trace.len());
    let mut weights = vec![0u64; trace.keys()];
    let (mut held, mut deadlines) = (0u128, Deadlines::new(trace));
    for block in meter.blocks(trace.len()) {
        for position in block {
            let (step, id) = (trace.step(position), trace.id(position) as usize);
            let hit = awaited.contains(position);
            if hit {
                held -= u128::from(weights[id]);
            } else if step.admits() {
                weights[id] = trace.size(position);
            }
            if !(hit || step.admits()) || weights[id] > setup.heaviest() {
                continue;
            }
            let (weight, next) = (u128::from(weights[id]), deadlines.next_use(position, hit));
            let may_decline = bypass || step == Step::Miss;
            if next == NEVER && may_decline {
                continue;
            }
            if may_decline {
                awaited.insert(next as usize);
            }
            held += weight;
            while held > capacity.into()
                && let Some(victim) = awaited.pop_max()
            {
                held -= u128::from(weights[trace.id(victim) as usize]);
            }
            if next == NEVER {
                held -= weight;
            } else if !may_decline {
                awaited.insert(next as usize);
            }
        }
    }
    awaited.into_marks()
}
