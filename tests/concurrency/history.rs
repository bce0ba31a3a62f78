//! Decides whether the calls on one key could have happened one at a time.

use std::collections::HashSet;

/// A call and its result. Every value is written by one call only.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Get(Option<u64>),
    Insert(u64),
    Remove(Option<u64>),
    Clear,
    Update {
        old: Option<u64>,
        new: Option<u64>,
    },
    /// A loading call that ran its loader.
    Loaded(u64),
    /// A loading call that did not.
    Served(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Timed {
    pub call: Call,
    pub start: u64,
    pub end: u64,
}

/// Each thread's calls, in its own order.
pub struct History(pub Vec<Vec<Timed>>);

impl History {
    fn overlapping(&self, timed: Timed) -> impl Iterator<Item = Call> {
        let calls = self.0.iter().flat_map(move |calls| {
            let later = &calls[calls.partition_point(|other| other.end < timed.start)..];
            later.iter().take_while(move |other| other.start < timed.end)
        });
        calls.filter(move |other| other.start != timed.start).map(|other| other.call)
    }

    /// How many calls ran at the same time as another.
    pub fn overlaps(&self) -> usize {
        self.0.iter().flatten().filter(|&&timed| self.overlapping(timed).next().is_some()).count()
    }

    /// The values that the key may have after a call that found it with `value`.
    fn after(&self, timed: Timed, value: Option<u64>) -> Vec<Option<u64>> {
        let reads = |call| matches!(call, Call::Get(_) | Call::Served(_) | Call::Loaded(_));
        match timed.call {
            Call::Insert(new) => vec![Some(new)],
            Call::Clear => vec![None],
            Call::Get(seen) if seen == value => vec![value],
            Call::Remove(seen) if seen == value => vec![None],
            Call::Update { old, new } if old == value => vec![new],
            Call::Served(seen) if Some(seen) == value => vec![value],
            // A load that a write overtakes goes to those who wait for it, and is not stored.
            Call::Loaded(new) if value.is_none() => {
                let overtaken = !self.overlapping(timed).all(reads);
                [Some(new)].into_iter().chain(overtaken.then_some(None)).collect()
            }
            Call::Served(seen) if value.is_none() => {
                let is_source = |call| matches!(call, Call::Loaded(new) if new == seen);
                self.overlapping(timed).any(is_source).then_some(None).into_iter().collect()
            }
            _ => Vec::new(),
        }
    }

    /// Searches for an order that keeps to real time and explains every result. If `evicts`, the
    /// value may vanish between any two calls.
    pub fn is_linearizable(&self, evicts: bool) -> bool {
        let mut pending = vec![(vec![0; self.0.len()], None)];
        let mut visited = HashSet::new();
        while let Some((done, value)) = pending.pop() {
            let next = || self.0.iter().zip(&done).map(|(calls, &done)| calls.get(done));
            let Some(first_end) = next().flatten().map(|timed| timed.end).min() else {
                return true;
            };
            for (thread, timed) in next().enumerate() {
                let Some(&timed) = timed.filter(|timed| timed.start < first_end) else { continue };
                let mut done = done.clone();
                done[thread] += 1;
                for before in [value].into_iter().chain(evicts.then_some(None)) {
                    let states = self.after(timed, before).into_iter().map(|v| (done.clone(), v));
                    pending.extend(states.filter(|state| visited.insert(state.clone())));
                }
            }
        }
        false
    }
}

#[test]
fn the_checker_tells_possible_histories_from_impossible_ones() {
    use Call::*;
    let _heap = crate::share_heap();
    let verdicts = |calls: &[(Call, u64, u64)]| {
        let threads = calls.iter().map(|&(call, start, end)| vec![Timed { call, start, end }]);
        let history = History(threads.collect());
        [false, true].map(|evicts| history.is_linearizable(evicts))
    };
    let (one, two) = (Some(1), Some(2));
    let overlapped = [(Insert(1), 0, 9), (Get(None), 1, 2), (Get(one), 3, 4)];
    assert_eq!(verdicts(&overlapped), [true, true]);
    let missed = [(Insert(1), 0, 1), (Get(None), 2, 3)];
    assert_eq!(verdicts(&missed), [false, true]);
    let load_not_stored = [(Loaded(1), 0, 1), (Get(None), 2, 3)];
    assert_eq!(verdicts(&load_not_stored), [false, true]);

    let went_back = [(Insert(1), 0, 1), (Insert(2), 2, 9), (Get(two), 3, 4), (Get(one), 5, 6)];
    let came_back = [(Insert(1), 0, 1), (Get(None), 2, 3), (Get(one), 4, 5)];
    let removed_twice = [(Insert(1), 0, 1), (Remove(one), 2, 5), (Remove(one), 3, 4)];
    let update = |new| Update { old: one, new: Some(new) };
    let lost_update = [(Insert(1), 0, 1), (update(2), 2, 5), (update(3), 3, 4)];
    let served_late = [(Loaded(1), 0, 1), (Clear, 2, 3), (Served(1), 4, 5)];
    for history in [&went_back[..], &came_back, &removed_twice, &lost_update, &served_late] {
        assert_eq!(verdicts(history), [false, false], "{history:?}");
    }
}
