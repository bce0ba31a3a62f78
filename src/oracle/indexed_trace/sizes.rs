//! Finds a size for every step of a trace in which only some have one.

use super::Steps;
use crate::oracle::positions::Marks;

/// The keys that were stored without a size anywhere in the trace.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct GuessedSizes {
    pub keys: u64,
    pub requests: u64,
    /// What each was given: the median over the other keys.
    pub size: u64,
}

/// A step takes its key's last known size, or failing that the first, or else a typical one.
pub(super) fn infer(steps: &mut Steps, keys: usize) -> GuessedSizes {
    let mut guessed = GuessedSizes::default();
    if steps.sizes.constant().is_some() || (0..steps.len()).all(|at| steps.sizes.get(at) > 0) {
        return guessed;
    }
    let mut known = vec![0; keys.max(1)];
    let mut stored = Marks::new(keys);
    for (position, &id) in steps.ids.iter().enumerate().rev() {
        if let size @ 1.. = steps.sizes.get(position) {
            known[id as usize] = size;
        }
        if steps.kind(position).admits() {
            stored.insert(id as usize);
        }
    }
    guessed.size = median(known.iter().copied().filter(|&size| size > 0).collect());
    guessed.keys = stored.iter().filter(|&id| known[id] == 0).count() as u64;
    for position in 0..steps.len() {
        let id = steps.ids[position] as usize;
        match (steps.sizes.get(position), known[id]) {
            (0, 0) if stored.contains(id) => {
                guessed.requests += u64::from(steps.kind(position).is_request());
                steps.sizes.set(position, guessed.size);
            }
            // A key that never has a value has no size to guess.
            (0, size) => steps.sizes.set(position, size.max(1)),
            (size, _) => known[id] = size,
        }
    }
    guessed
}

fn median(mut sizes: Vec<u64>) -> u64 {
    let middle = sizes.len() / 2;
    if sizes.is_empty() { 1 } else { *sizes.select_nth_unstable(middle).1 }
}
