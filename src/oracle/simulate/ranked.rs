//! MPA and PIX: every key has one rank for the whole trace, and the worst one held is the victim.

use std::collections::BTreeSet;

use super::Setup;
use crate::oracle::Trace;
use crate::oracle::indexed_trace::Step;
use crate::oracle::jobs::Meter;
use crate::oracle::positions::{Marks, MaxSet};
use crate::oracle::tally::mean_cost;

/// Each key's rank, 0 for the one most worth keeping. Ties go to the key that appears first.
pub(in crate::oracle) fn ranks(trace: &Trace, by_cost: bool) -> Vec<u32> {
    let usual_cost = mean_cost(trace).unwrap_or(1.0);
    let mut worth = vec![0.0; trace.keys()];
    for position in trace.request_positions() {
        let cost = trace.cost(position).map_or(usual_cost, |cost| cost as f64);
        worth[trace.id(position) as usize] += if by_cost { cost } else { 1.0 };
    }
    let mut order: Vec<u32> = (0..trace.keys() as u32).collect();
    order.sort_by(|&a, &b| worth[b as usize].total_cmp(&worth[a as usize]));
    let mut ranks = vec![0; trace.keys()];
    order.iter().zip(0..).for_each(|(&id, rank)| ranks[id as usize] = rank);
    ranks
}

struct Held {
    ranks: MaxSet,
    weights: Vec<u64>,
    free: u64,
}

impl Held {
    fn remove(&mut self, rank: usize) {
        if self.ranks.contains(rank) {
            self.ranks.remove(rank);
            self.free += self.weights[rank];
        }
    }

    fn evict_until(&mut self, free: u64) {
        while self.free < free
            && let Some(victim) = self.ranks.pop_max()
        {
            self.free += self.weights[victim];
        }
    }
}

/// When each rank's copy expires, in a trace in which any does.
struct Timers {
    idle: u64,
    /// By rank: the deadline, and the earlier time at which it expires if left idle.
    times: Vec<(u64, u64)>,
    /// The second of those, and the rank. That of an evicted copy lingers, harmlessly.
    due: BTreeSet<(u64, usize)>,
}

impl Timers {
    fn set(&mut self, rank: usize, now: u64, deadline: u64) {
        let end = deadline.min(now.saturating_add(self.idle));
        let (_, old_end) = std::mem::replace(&mut self.times[rank], (deadline, end));
        self.due.remove(&(old_end, rank));
        self.due.insert((end, rank));
    }

    fn expire(&mut self, now: u64, held: &mut Held) {
        while let Some(&(_, rank)) = self.due.first().filter(|&&(end, _)| end <= now) {
            self.due.pop_first();
            held.remove(rank);
        }
    }
}

pub(super) fn replay(ranks: &[u32], setup: Setup<'_>, meter: &mut Meter<'_>) -> Marks {
    let Setup { trace, capacity, .. } = setup;
    let mut hits = Marks::new(trace.len());
    let mut held =
        Held { ranks: MaxSet::new(ranks.len()), weights: vec![0; ranks.len()], free: capacity };
    let mut timers = trace.expiry().map(|_| Timers {
        idle: trace.cache_lifetimes().idle,
        times: vec![(0, 0); ranks.len()],
        due: BTreeSet::new(),
    });
    for block in meter.blocks(trace.len()) {
        for position in block {
            let step = trace.step(position);
            if step == Step::Clear {
                held.evict_until(capacity);
                continue;
            }
            let rank = ranks[trace.id(position) as usize] as usize;
            if matches!(step, Step::Write | Step::Remove) {
                held.remove(rank);
            }
            if let Some(timers) = &mut timers {
                timers.expire(trace.time(position), &mut held);
            }
            let weight = setup.weight(position);
            if held.ranks.contains(rank) {
                if step.is_request() {
                    hits.insert(position);
                    if let Some(timers) = &mut timers {
                        timers.set(rank, trace.time(position), timers.times[rank].0);
                    }
                }
            } else if step.admits() && weight <= setup.heaviest() {
                if let Some(timers) = &mut timers {
                    timers.set(rank, trace.store_time(position), trace.deadline(position));
                }
                held.evict_until(weight);
                held.ranks.insert(rank);
                held.weights[rank] = weight;
                held.free -= weight;
            }
        }
    }
    hits
}
