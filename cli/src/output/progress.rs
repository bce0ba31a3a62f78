//! A progress bar on standard error, drawn only on a terminal and only once work proves long.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const QUIET_START: Duration = Duration::from_millis(300);

/// Erases itself when dropped. Any thread may update it.
pub struct Progress(ProgressBar);

impl Progress {
    /// A bar for work whose end is known.
    pub fn bar(label: &'static str) -> Self {
        Self::with_template(label, "{prefix} [{bar:30}] {percent}%, {eta} left")
    }

    /// A running count, for work whose end is not known.
    pub fn counter(label: &'static str) -> Self {
        Self::with_template(label, "{prefix} {human_pos}")
    }

    fn with_template(label: &'static str, template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are constants");
        let bar = ProgressBar::no_length().with_style(style.progress_chars("=> "));
        Self(bar.with_prefix(label).with_finish(ProgressFinish::AndClear))
    }

    /// A counter ignores `total`.
    pub fn set(&self, done: u64, total: u64) {
        if self.0.elapsed() >= QUIET_START {
            self.0.update(|state| {
                state.set_len(total);
                state.set_pos(done);
            });
        }
    }
}
