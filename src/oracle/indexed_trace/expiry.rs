//! What times to live do to a trace, whatever the policy.
//!
//! A hit does not restart a time to live, so when a value expires depends on when the cache last
//! fetched it, and Belady's rule is no longer optimal. Two facts hold for every policy, and the
//! bounds rest on them:
//!
//! - After each step there is a latest deadline that any copy of its key can have. A request at or
//!   after it cannot hit, so that next use is *cut*.
//! - A *run* is a key's steps from one of them up to the first request at or after that step's
//!   latest deadline. If all its requests hit, the copy held at its start would serve the last,
//!   when it has expired. So every run holds a miss. Each run starts where the last one ended, so
//!   no two share a request.

use super::times::Times;
use super::{NEVER, Step, Trace};
use crate::oracle::positions::Marks;

#[derive(Clone)]
pub(in crate::oracle) struct Expiry {
    /// The steps at which a run may start, and those at which one ends without a cut.
    pub run_starts: Marks,
    pub run_ends: Marks,
    /// The cuts and the runs: misses of any policy, besides the cold ones.
    pub forced_misses: u64,
    /// What a cache that never evicts misses, besides the cold ones.
    pub misses: u64,
    /// Some value expires as it is stored, and so evicts nothing.
    pub has_zero_lifetimes: bool,
}

/// One key, after its last step.
#[derive(Clone, Copy, Default)]
struct History {
    position: u32,
    /// The latest deadline of any copy, now and at the start of the run.
    latest: u64,
    run_limit: u64,
    /// When any copy has been idle for too long.
    idle_limit: u64,
    /// The copy in a cache that never evicts: its deadline, and when it expires if left idle.
    deadline: u64,
    end: u64,
}

impl Expiry {
    /// Also returns the next uses with the cuts made. `trace` has them uncut.
    pub(super) fn find(trace: &Trace, times: &Times) -> (Self, Vec<u32>) {
        let mut expiry = Self {
            run_starts: Marks::new(trace.len()),
            run_ends: Marks::new(trace.len()),
            forced_misses: 0,
            misses: 0,
            has_zero_lifetimes: false,
        };
        let (mut next, idle) = (trace.next.clone(), trace.terms.cache.idle);
        let mut histories = vec![History::default(); trace.keys()];
        let mut last_clear = 0;
        for position in 0..trace.len() {
            let step = trace.step(position);
            if step == Step::Clear {
                last_clear = position as u32;
                continue;
            }
            let key = &mut histories[trace.id(position) as usize];
            let linked = next[key.position as usize] == position as u32;
            let now = times.time(position);
            let was_held = now < key.end && key.position >= last_clear;
            let mut in_run = linked;
            if linked {
                expiry.misses += u64::from(!was_held);
                if now >= key.latest.min(key.idle_limit) {
                    next[key.position as usize] = NEVER;
                    (key.latest, in_run) = (0, false);
                } else if now >= key.run_limit {
                    expiry.run_ends.insert(position);
                    in_run = false;
                }
                expiry.forced_misses += u64::from(!in_run);
            }
            // A fill leaves an older copy where it is. After anything else unlinked, none is left.
            if key.position < last_clear || (!linked && step != Step::Fill) {
                key.latest = 0;
            }
            let keeps = was_held && !matches!(step, Step::Write | Step::Remove);
            let stored = times.store_time(position);
            if !keeps {
                (key.deadline, key.end) = (0, 0);
            } else if step.is_request() {
                key.end = key.deadline.min(now.saturating_add(idle));
            }
            if step.admits() {
                let deadline = trace.deadline(position);
                expiry.has_zero_lifetimes |= deadline == stored || idle == 0;
                key.latest = key.latest.max(deadline);
                if !keeps {
                    (key.deadline, key.end) = (deadline, deadline.min(stored.saturating_add(idle)));
                }
            }
            if !in_run {
                key.run_limit = key.latest;
                expiry.run_starts.insert(position);
            }
            (key.position, key.idle_limit) = (position as u32, stored.saturating_add(idle));
        }
        (expiry, next)
    }
}
