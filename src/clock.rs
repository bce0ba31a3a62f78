//! Time, as nanoseconds since any fixed moment.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

/// The time that never comes, and the span that never ends.
pub(crate) const NEVER: u64 = u64::MAX;

/// Two hundred years: a third of what the clock can count.
const FOR_EVER: Duration = Duration::from_secs(200 * 365 * 24 * 60 * 60);

/// How far [`Clock::upper_bound`] runs ahead of the kernel's last tick. Linux ticks at least every
/// 10 ms, and a processor that finds the time standing for five of its own ticks moves it on itself.
pub(crate) const TICK_MARGIN: u64 = 100_000_000;

/// A duration in nanoseconds, or [`NEVER`].
#[inline]
pub(crate) fn span(duration: Duration) -> u64 {
    if duration >= FOR_EVER {
        return NEVER;
    }
    duration.as_secs() * 1_000_000_000 + u64::from(duration.subsec_nanos())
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
        _ = self.nanos.fetch_update(SeqCst, SeqCst, |now| Some(after(now, leap)));
    }
}

/// A custom clock is the user's code, so no clock is ever read under a lock.
pub(crate) enum Clock {
    System,
    Manual(ManualClock),
    Custom(Box<dyn Fn() -> Duration + Send + Sync>),
}

impl Clock {
    /// False on a target whose standard library has no clock, unless the user gave one.
    pub(crate) fn works(&self) -> bool {
        !(cfg!(all(target_family = "wasm", target_os = "unknown")) && matches!(self, Self::System))
    }

    /// Stands at zero unless it [works](Self::works).
    #[inline(always)]
    pub(crate) fn now(&self) -> u64 {
        if let Self::System = self { system::exact() } else { self.users_now() }
    }

    /// A time no earlier than [`Self::now`], and quicker to get.
    #[inline(always)]
    pub(crate) fn upper_bound(&self) -> u64 {
        if let Self::System = self { system::upper_bound() } else { self.users_now() }
    }

    /// The most by which [`Self::upper_bound`] is ahead.
    #[inline]
    pub(crate) fn lead(&self) -> u64 {
        if let Self::System = self { system::LEAD } else { 0 }
    }

    #[inline(never)]
    fn users_now(&self) -> u64 {
        match self {
            Self::System => system::exact(),
            Self::Manual(clock) => clock.nanos.load(SeqCst),
            Self::Custom(elapsed) => elapsed().as_nanos().min(u128::from(NEVER - 1)) as u64,
        }
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    pub(super) const LEAD: u64 = super::TICK_MARGIN;

    #[inline(always)]
    pub(super) fn exact() -> u64 {
        read(ClockId::Monotonic)
    }

    #[inline(always)]
    pub(super) fn upper_bound() -> u64 {
        read(ClockId::MonotonicCoarse) + LEAD
    }

    #[inline(always)]
    fn read(clock: ClockId) -> u64 {
        let time = clock_gettime(clock);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
}

/// Elsewhere we know of no quicker clock whose lag is bounded.
#[cfg(not(all(target_os = "linux", not(miri))))]
mod system {
    pub(super) use exact as upper_bound;

    pub(super) const LEAD: u64 = 0;

    #[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
    pub(super) fn exact() -> u64 {
        static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
        START.get_or_init(std::time::Instant::now).elapsed().as_nanos() as u64
    }

    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    pub(super) fn exact() -> u64 {
        0
    }
}

#[cfg(test)]
mod tests {
    use super::Clock;

    #[test]
    fn a_bound_is_never_behind_the_system_clock_nor_further_ahead_than_its_lead() {
        let clock = Clock::System;
        for _ in 0..100_000 {
            assert!(clock.now() <= clock.upper_bound());
            assert!(clock.upper_bound() - clock.lead() <= clock.now());
        }
    }
}
