//! A replay's findings as one HTML page.

mod axis;
mod chart;
mod finding;
mod html;
mod page;
mod study;

use std::fmt;

use super::Replay;
use study::Study;

/// A report on a trace, which prints as one HTML page that needs no script and no network.
///
/// It opens with the finding in plain sentences, and goes on to hit ratio against capacity, the
/// gap over time, the split of the misses, and the numbers.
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
}

impl Report {
    /// Runs the replay at about twenty capacities, besides those that it names.
    ///
    /// The finding is about its first policy other than Belady, at its first capacity other than 0.
    /// Without those it is about the default policy, at a tenth of the trace's footprint.
    pub fn new(replay: Replay<'_>) -> Self {
        let trace = replay.trace;
        let mut notes = Vec::new();
        if trace.one_in() > 1 {
            notes.push(format!(
                "This is a sample of one key in {}. Capacities are those of the whole cache, \
                 counts are those of the sample, and ratios are estimates.",
                html::count(trace.one_in().into())
            ));
        }
        if trace.dropped() > 0 {
            let dropped = html::count(trace.dropped());
            notes.push(format!(
                "Events that the recorder dropped, and the replay lacks: {dropped}."
            ));
        }
        Self { title: "Trace".into(), notes, study: Study::new(replay) }
    }

    /// Names the trace. This is text, not HTML.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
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
