//! Bounds the bytes served by letting the cache keep part of a value.
//!
//! Every byte is then an entry of its own, all of one weight, so Belady's rule is exact.

use super::Spans;
use crate::oracle::positions::MaxSet;

pub(super) fn most_bytes(spans: &Spans<'_>, capacity: u64) -> u128 {
    let trace = spans.trace;
    let mut awaited = MaxSet::new(trace.len());
    let mut kept = vec![0u64; trace.keys()];
    let (mut held, mut served) = (0u128, 0u128);
    for position in 0..trace.len() {
        let id = trace.id(position) as usize;
        if awaited.contains(position) {
            held -= u128::from(kept[id]);
            served += u128::from(kept[id]);
        }
        let Some(span) = spans.starting_at(position, capacity) else { continue };
        // A request may count more bytes than the smallest copy weighs. Grant the rest for free.
        served += u128::from(trace.size(span.end).saturating_sub(span.weight));
        awaited.insert(span.end);
        kept[id] = span.weight;
        held += u128::from(span.weight);
        while held > capacity.into()
            && let Some(farthest) = awaited.max()
        {
            let kept = &mut kept[trace.id(farthest) as usize];
            let cut = (held - u128::from(capacity)).min((*kept).into());
            *kept -= cut as u64;
            held -= cut;
            if *kept == 0 {
                awaited.remove(farthest);
            }
        }
    }
    served
}
