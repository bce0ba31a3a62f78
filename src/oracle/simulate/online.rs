//! Drives the real cache.

use super::{Pass, Setup};
use crate::Policy;
use crate::cache::Simulated;
use crate::oracle::jobs::Meter;
use crate::oracle::positions::Marks;
use crate::oracle::store::Step;

pub(super) fn replay(policy: Policy, setup: Setup<'_>, meter: &mut Meter<'_>) -> Pass {
    let trace = setup.trace;
    let mut cache = Simulated::new(policy, setup.capacity, setup.shards, setup.weighted);
    let mut hits = Marks::new(trace.len());
    // Whether the last value stored under each key came from a write, and not from a fetch.
    let mut modified = Marks::new(trace.keys());
    let (has_writes, mut modified_evictions) = (trace.has_writes(), 0);
    for block in meter.blocks(trace.len()) {
        for position in block {
            let (step, id) = (trace.step(position), trace.id(position));
            let hash = trace.hash(id);
            match step {
                Step::Read | Step::Miss if cache.read(id, hash) => hits.insert(position),
                Step::Miss => {}
                Step::Fill if cache.contains(id, hash) => {}
                Step::Read | Step::Fill if !has_writes => {
                    cache.insert(id, hash, setup.weight(position), trace.cost(position));
                }
                Step::Read | Step::Fill | Step::Write => {
                    cache.write(id, hash, setup.weight(position), trace.cost(position), |victim| {
                        modified_evictions += u64::from(modified.contains(victim as usize));
                    });
                    if step == Step::Write {
                        modified.insert(id as usize);
                    } else {
                        modified.remove(id as usize);
                    }
                }
                Step::Remove => cache.remove(id, hash),
                Step::Clear => cache.clear(),
            }
        }
    }
    Pass { hits, modified_evictions: has_writes.then_some(modified_evictions) }
}
