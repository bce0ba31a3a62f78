//! The replays behind a report's table of times to live against sizes.

use std::time::Duration;

use super::advice::{Trial, try_all};
use super::study::Study;
use crate::oracle::{Replay, Trace, words};

/// Tried, in seconds, on a trace in which nothing expires: the longest few that it outlasts.
const ROUND_TIMES: [u64; 7] = [1, 10, 60, 600, 3600, 6 * 3600, 86_400];
const MOST_ROUND_TIMES: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Row {
    /// Safe in HTML.
    pub(super) name: String,
    /// At half the size in focus, at that size, and at twice it.
    pub(super) hit_ratios: [f64; 3],
}

#[derive(Clone, Debug)]
pub(super) struct Lives {
    pub(super) capacities: [u64; 3],
    /// Shortest first. In the last nothing expires.
    pub(super) rows: Vec<Row>,
    /// The row that the finding is about, and the one with twice its time if anything expires.
    pub(super) own: usize,
    pub(super) doubled: Option<usize>,
}

impl Lives {
    /// `None` for a trace without times.
    pub(super) fn new(replay: &Replay<'_>, study: &Study, asked: &[Duration]) -> Option<Self> {
        let (trace, capacity) = (replay.trace, study.trial.capacity);
        let duration = trace.duration()?;
        let capacities = [(capacity / 2).max(1), capacity, capacity.saturating_mul(2)];
        let trials = capacities.map(|capacity| Trial { capacity, ..study.trial });
        let row = |name: String, trace: &Trace| {
            let tried = try_all(&replay.of(trace), &trials);
            Row { name, hit_ratios: std::array::from_fn(|at| tried[at].hit_ratio) }
        };
        // Each row after its place in the order. The trace's own times have no one length.
        let mut rows =
            vec![(Duration::MAX, row("None".to_owned(), &trace.with_lives_times(u64::MAX)))];
        let (mut own, mut doubled) = (Duration::MAX, None);
        if trace.expiry().is_some() {
            let time = trace.time_to_live();
            own = time.unwrap_or(Duration::ZERO);
            let twice = time.map_or(Duration::from_nanos(1), |time| time.saturating_mul(2));
            let name = |length, otherwise: &str| {
                time.map_or(otherwise.to_owned(), |_| words::duration(length))
            };
            rows.push((own, row(name(own, "As in the trace"), trace)));
            rows.push((twice, row(name(twice, "Twice that"), &trace.with_lives_times(2))));
            doubled = Some(twice);
        }
        let round =
            ROUND_TIMES.into_iter().rev().map(Duration::from_secs).filter(|&time| time < duration);
        let round =
            round.take(if doubled.is_none() && asked.is_empty() { MOST_ROUND_TIMES } else { 0 });
        for time in round.chain(asked.iter().copied()) {
            if rows.iter().all(|(known, _)| *known != time)
                && let Ok(trace) = trace.with_time_to_live(time)
            {
                rows.push((time, row(words::duration(time), &trace)));
            }
        }
        rows.sort_by_key(|&(time, _)| time);
        let place = |wanted| rows.iter().position(|&(time, _)| time == wanted);
        let (own, doubled) = (place(own)?, doubled.and_then(place));
        (rows.len() > 1).then(|| Self {
            capacities,
            rows: rows.into_iter().map(|(_, row)| row).collect(),
            own,
            doubled,
        })
    }
}
