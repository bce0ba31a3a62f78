//! A replay's findings as one HTML page.

mod advice;
mod axis;
mod chart;
mod decisions;
mod finding;
mod html;
mod lives;
mod page;
mod study;

use std::fmt;
use std::time::Duration;

use super::{Replay, words};
use advice::Advice;
use lives::Lives;
use study::Study;

/// A report on a trace, which prints as one HTML page that needs no script and no network.
///
/// It opens with the finding in plain sentences, and goes on to hit ratio against capacity, the
/// gap over time, the split of the misses, the numbers, and the call that builds the cache.
///
/// ```
/// use farsight::Policy;
/// use farsight::oracle::{Replay, Report, Trace};
///
/// let trace = Trace::from_keys((0..150).cycle().take(3000));
/// let replay = Replay::new(&trace).policies([Policy::Lru, Policy::Mru]).capacities([100]);
/// let html = Report::new(replay).title("a loop").to_string();
/// assert!(html.contains("At 100 entries, lru hits 0% of requests."));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Report {
    title: String,
    notes: Vec<String>,
    study: Study,
    advice: Advice,
    lives: Option<Lives>,
}

impl Report {
    /// Runs the replay at about twenty capacities, besides those that it names.
    ///
    /// The finding is about its first policy other than Belady, at its first capacity other than 0.
    /// Without those it is about the default policy, at a tenth of the trace's footprint.
    pub fn new(replay: Replay<'_>) -> Self {
        Self::with_times_to_live(replay, &[])
    }

    /// As [`new`](Self::new), and sets these times to live beside the trace's own, if it has times.
    pub fn with_times_to_live(replay: Replay<'_>, others: &[Duration]) -> Self {
        let trace = replay.trace;
        let mut notes = Vec::new();
        if trace.one_in() > 1 {
            notes.push(format!(
                "This is a sample of one key in {}. Capacities are those of the whole cache, \
                 counts are those of the sample, and ratios are estimates.",
                words::count(trace.one_in().into())
            ));
        }
        if trace.dropped() > 0 {
            let dropped = words::count(trace.dropped());
            notes.push(format!(
                "Events that the recorder dropped, and the replay lacks: {dropped}."
            ));
        }
        notes.extend(trace.notes().iter().map(|note| words::sentence(note)));
        let policies = Study::policies(&replay);
        let replay = replay.policies(policies);
        let study = Study::new(&replay);
        let (advice, lives) = (Advice::new(&replay, &study), Lives::new(&replay, &study, others));
        Self { title: "Trace".into(), notes, study, advice, lives }
    }

    /// Names the trace. This is text, not HTML.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Adds caveats as readers give them, which become sentences. Any that the page has is left out.
    pub fn notes(mut self, notes: impl IntoIterator<Item: AsRef<str>>) -> Self {
        for note in notes.into_iter().map(|note| words::sentence(note.as_ref())) {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        self
    }

    /// Adds a caveat under the finding. This is text, not HTML.
    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        page::write(f, self)
    }
}
