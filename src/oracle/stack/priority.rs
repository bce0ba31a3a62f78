//! The stack of any policy whose priorities ignore the capacity, for traces of reads.

use super::HitCurve;
use crate::oracle::Trace;
use crate::oracle::jobs::Meter;

/// Follows the top `depth` places, in O(`depth`) a request.
///
/// `rank` is asked at each request, and its answer stands until the key's next. Of two entries,
/// the one with the larger rank is evicted first.
pub(in crate::oracle) fn by_priority(
    trace: &Trace,
    depth: usize,
    rank: impl Fn(usize) -> u32,
    meter: &mut Meter<'_>,
) -> HitCurve {
    // Each word is a rank above an id, so that one comparison orders two entries.
    let mut stack: Vec<u64> = Vec::with_capacity(depth);
    let mut hits = vec![0; depth + 1];
    for block in meter.blocks(trace.len()) {
        for position in block {
            let id = trace.id(position);
            let found = stack.iter().position(|&entry| entry as u32 == id);
            let end = found.unwrap_or(stack.len());
            let mut sinking = u64::from(rank(position)) << 32 | u64::from(id);
            if let Some((top, below)) = stack[..end].split_first_mut() {
                std::mem::swap(top, &mut sinking);
                // At each place, what sinks on is the victim of the cache of that size.
                for entry in below {
                    (*entry, sinking) = (sinking.min(*entry), sinking.max(*entry));
                }
            }
            if found.is_some() {
                stack[end] = sinking;
                hits[end + 1] += 1;
            } else if end < depth {
                stack.push(sinking);
            }
        }
    }
    HitCurve::from_hits_by_depth(hits)
}

/// Under MRU the old top is every cache's victim, so the sinking is one swap, at any depth.
pub(in crate::oracle) fn mru(trace: &Trace, meter: &mut Meter<'_>) -> HitCurve {
    let mut depths = vec![0u32; trace.keys()];
    let mut hits = vec![0; trace.keys() + 1];
    let mut height = 0;
    for block in meter.blocks(trace.len()) {
        for position in block {
            let id = trace.id(position) as usize;
            let mut depth = depths[id];
            if depth == 0 {
                height += 1;
                depth = height;
            } else {
                hits[depth as usize] += 1;
            }
            depths[trace.id(position.saturating_sub(1)) as usize] = depth;
            depths[id] = 1;
        }
    }
    HitCurve::from_hits_by_depth(hits)
}
