//! Belady's stack distances, for traces of reads, without visiting each place of the stack.
//!
//! Below its top, the stack is kept as runs that are each sorted by next use. An entry that sinks
//! through a run takes its sorted place there and pushes out the run's last, which is one heap
//! operation. The requested entry has the soonest use of all, so it is first in its run, and its
//! depth is the length of the runs above. Real traces have some tens of runs.

use std::collections::BinaryHeap;

use super::HitCurve;
use crate::oracle::Trace;
use crate::oracle::indexed_trace::NEVER;
use crate::oracle::jobs::Meter;

#[derive(Default)]
struct Run {
    /// The position at which it was made.
    name: u32,
    len: u32,
    /// The heap's largest, where a scan over the runs finds it at once.
    last: u32,
    /// Next uses. Those that have passed linger, harmlessly, since they are the smallest.
    heap: BinaryHeap<u32>,
}

impl Run {
    /// Takes in an entry that is used before the last, and gives the last back.
    fn exchange(&mut self, next_use: u32) -> u32 {
        if let Some(mut last) = self.heap.peek_mut() {
            *last = next_use;
        }
        std::mem::replace(&mut self.last, self.heap.peek().copied().unwrap_or(next_use))
    }

    fn append(&mut self, next_use: u32) {
        self.heap.push(next_use);
        (self.last, self.len) = (next_use, self.len + 1);
    }

    fn remove_first(&mut self, now: u32) {
        self.len -= 1;
        if self.heap.len() > 2 * self.len as usize {
            self.heap.retain(|&next_use| next_use > now);
            self.heap.shrink_to(2 * self.len as usize);
        }
    }
}

/// Gives up past `most_runs`, since nothing proves that every trace has few.
pub(in crate::oracle) fn belady(
    trace: &Trace,
    most_runs: usize,
    meter: &mut Meter<'_>,
) -> Option<HitCurve> {
    let mut runs: Vec<Run> = Vec::new();
    let mut run_of = vec![NEVER; trace.keys()];
    let mut hits = vec![0; trace.keys() + 1];
    let place = |run_of: &mut [u32], next_use: u32, run: &Run| {
        if next_use != NEVER {
            run_of[trace.id(next_use as usize) as usize] = run.name;
        }
    };
    for position in meter.blocks(trace.len()).flatten().skip(1) {
        // The top of the stack is the previous request's key.
        let (now, mut sinking) = (position as u32, trace.next_use(position - 1));
        if sinking == now {
            hits[1] += 1;
            continue;
        }
        let home = run_of[trace.id(position) as usize];
        let (mut above, mut depth) = (0, 2);
        for run in runs.iter_mut().take_while(|run| run.name != home) {
            if sinking < run.last {
                place(&mut run_of, sinking, run);
                sinking = run.exchange(sinking);
            }
            (above, depth) = (above + 1, depth + run.len as usize);
        }
        if let Some(run) = runs.get_mut(above) {
            hits[depth] += 1;
            run.remove_first(now);
            if run.len == 0 {
                runs.remove(above);
            }
        }
        // What sank fills the vacated place. Nothing above is used later, so it extends that run.
        if above == 0 {
            if runs.len() == most_runs {
                return None;
            }
            runs.insert(0, Run { name: now, ..Run::default() });
        }
        let run = &mut runs[above.saturating_sub(1)];
        run.append(sinking);
        place(&mut run_of, sinking, run);
    }
    Some(HitCurve::from_hits_by_depth(hits))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_up_on_too_many_runs() {
        let trace = Trace::from_keys((0..3000u32).map(|n| crate::trace::mix(n) % 200));
        assert!(belady(&trace, 2, &mut Meter::default()).is_none());
        assert_eq!(belady(&trace, 200, &mut Meter::default()).unwrap().hits(200), 2800);
    }
}
