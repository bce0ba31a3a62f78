//! Belady's rule.
//!
//! No two steps share a next use, so the cache is just the set of positions that its entries wait
//! for, and the victim is the largest. An entry with no next use would be the first victim, so it
//! is never stored. Past positions stay in the set, where they are the record of the hits.

use super::Setup;
use crate::oracle::Trace;
use crate::oracle::jobs::Meter;
use crate::oracle::positions::{Marks, MaxSet};
use crate::oracle::store::{NEVER, Step};

/// The optimum for entries of one weight.
pub(in crate::oracle) fn belady(
    trace: &Trace,
    entries: u64,
    bypass: bool,
    meter: &mut Meter<'_>,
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
            held -= u64::from(awaited.contains(position));
            if held == entries && !bypass && trace.step(position).admits() {
                awaited.pop_max();
                held -= 1;
            }
            let next = trace.next_use(position);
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
    let mut held = 0u128;
    for block in meter.blocks(trace.len()) {
        for position in block {
            let (step, id) = (trace.step(position), trace.id(position) as usize);
            let hit = awaited.contains(position);
            if hit {
                held -= u128::from(weights[id]);
            } else if step.admits() {
                weights[id] = trace.size(position);
            }
            if !(hit || step.admits()) || weights[id] > capacity {
                continue;
            }
            let (weight, next) = (u128::from(weights[id]), trace.next_use(position));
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
