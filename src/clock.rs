//! Time, as nanoseconds since a cache was built.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

/// The time that never comes, and the span that never ends.
pub(crate) const NEVER: u64 = u64::MAX;

/// Two hundred years: a third of what the clock can count.
const FOR_EVER: Duration = Duration::from_secs(200 * 365 * 24 * 60 * 60);

/// A duration in nanoseconds, or [`NEVER`].
pub(crate) fn span(duration: Duration) -> u64 {
    if duration >= FOR_EVER { NEVER } else { duration.as_nanos() as u64 }
}

/// The time at which `span` ends. On a clock that has run out, a finite span ends at once.
#[inline]
pub(crate) fn after(now: u64, span: u64) -> u64 {
    if span == NEVER { NEVER } else { now.saturating_add(span).min(NEVER - 1) }
}

/// A clock that moves only when told to, for testing expiry without waiting.
///
/// Clones share one time.
///
/// ```
/// use farsight::{Cache, ManualClock};
/// use std::time::Duration;
///
/// let clock = ManualClock::new();
/// let cache = Cache::builder(10).time_to_live(Duration::from_secs(60)).clock(clock.clone()).build();
/// cache.insert("token", 7);
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("token"), None);
/// ```
#[derive(Clone, Debug, Default)]
pub struct ManualClock {
    // SeqCst throughout: like a real clock, it shows every thread the same time.
    nanos: Arc<AtomicU64>,
}

impl ManualClock {
    /// A clock that stands at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the clock forward.
    ///
    /// A cache takes 200 years or more to mean for ever, so a longer leap counts as 200 years and
    /// ends every finite time. The clock stops after 584 years in all; from then on, whatever is
    /// given a finite time expires at once.
    pub fn advance(&self, duration: Duration) {
        let leap = duration.min(FOR_EVER).as_nanos() as u64;
        self.nanos.update(SeqCst, SeqCst, |now| after(now, leap));
    }
}

pub(crate) enum Clock {
    /// Started by its first reading, so that a cache without expiry never asks the system.
    System(std::sync::OnceLock<Instant>),
    Manual(ManualClock),
}

impl Clock {
    pub(crate) fn new(manual: Option<ManualClock>) -> Self {
        manual.map_or(Self::System(std::sync::OnceLock::new()), Self::Manual)
    }

    #[inline]
    pub(crate) fn now(&self) -> u64 {
        match self {
            Self::System(start) => start.get_or_init(Instant::now).elapsed().as_nanos() as u64,
            Self::Manual(clock) => clock.nanos.load(SeqCst),
        }
    }
}
