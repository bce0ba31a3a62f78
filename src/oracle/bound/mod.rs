//! Proven limits on what any policy can gain, where the exact optimum is out of reach.
//!
//! A hit at position `end` needs its value to be held over the whole *span* from the key's step
//! before, and the spans held at any one time weigh at most the capacity. Every bound here is the
//! optimum of a looser form of that packing problem, so no policy can pass it.

mod fractional;
mod optimum;
mod priced;

pub(super) use optimum::{Optimum, fewest_misses};

use super::Trace;
use super::indexed_trace::{Column, NEVER, Step};
use super::simulate::Setup;

#[derive(Clone, Copy)]
struct Span {
    start: usize,
    end: usize,
    weight: u64,
}

pub(super) struct Spans<'a> {
    trace: &'a Trace,
    /// By start: the least that the value can weigh in any cache.
    weights: Column,
    lightest: u64,
    /// Heavier entries are refused.
    max_weight: u64,
}

impl<'a> Spans<'a> {
    pub fn new(Setup { trace, weighted, max_weight, .. }: Setup<'a>) -> Self {
        if let Some(value) = if weighted { trace.uniform_size() } else { Some(1) } {
            let weights = Column::Same { value, len: trace.len() };
            return Self { trace, weights, lightest: value, max_weight };
        }
        // A hit does not resize an entry, so a cache may hold any size seen since the last write.
        let mut least = vec![u64::MAX; trace.keys()];
        let mut lightest = u64::MAX;
        let weights = (0..trace.len()).map(|position| {
            let (step, size) = (trace.step(position), trace.size(position));
            let Some(least) = least.get_mut(trace.id(position) as usize) else { return size };
            match step {
                Step::Read | Step::Fill => *least = size.min(*least),
                Step::Write => *least = size,
                Step::Remove => *least = u64::MAX,
                Step::Miss | Step::Clear => {}
            }
            if trace.next_use(position) == NEVER {
                return size;
            }
            lightest = lightest.min(*least);
            *least
        });
        Self { trace, weights: weights.collect(), lightest, max_weight }
    }

    /// No cache of this capacity holds more useful entries.
    fn most_entries(&self, capacity: u64) -> u64 {
        capacity / self.lightest
    }

    #[inline]
    fn starting_at(&self, start: usize, capacity: u64) -> Option<Span> {
        let (end, weight) = (self.trace.next_use(start), self.weights.get(start));
        (end != NEVER && weight <= capacity.min(self.max_weight)).then_some(Span {
            start,
            end: end as usize,
            weight,
        })
    }

    fn that_fit(&self, capacity: u64) -> impl Iterator<Item = Span> {
        (0..self.trace.len()).filter_map(move |start| self.starting_at(start, capacity))
    }
}
