//! Counts and times the calls of loaders.

use crate::cache::Inner;
use crate::cache::write::Terms;
use crate::panics::FirstPanic;
use crate::raw::Counter;

/// One call of a loader. Its owner stops it, at the latest when it is dropped.
pub(super) struct Stopwatch {
    /// `None` once it has stopped, and if the cache does not time loads.
    started: Option<u64>,
}

impl Stopwatch {
    #[inline(always)]
    pub(super) fn start<K, V, S>(inner: &Inner<K, V, S>) -> Self {
        Self { started: inner.times_loads.then(|| inner.engine.now()) }
    }

    /// Leaves a stopped one in its place.
    pub(super) fn take(&mut self) -> Self {
        Self { started: self.started.take() }
    }

    /// Returns the terms on which to store what was loaded.
    #[inline(always)]
    pub(super) fn succeed<K, V, S>(&mut self, inner: &Inner<K, V, S>) -> Terms {
        let Some(started) = self.started.take() else { return Terms::default() };
        let (now, reader) = (inner.engine.now(), inner.engine.reader());
        let elapsed = now.saturating_sub(started);
        reader.count(Counter::Loads, 1);
        reader.count(Counter::LoadNanos, elapsed);
        Terms { cost: Some(elapsed), now: Some(now), ..Terms::default() }
    }

    /// Does nothing if it has stopped.
    #[inline(always)]
    pub(super) fn fail<K, V, S>(&mut self, inner: &Inner<K, V, S>) {
        if self.started.is_some() {
            self.count_failure(inner);
        }
    }

    #[cold]
    fn count_failure<K, V, S>(&mut self, inner: &Inner<K, V, S>) {
        // The loader may be panicking, and the clock may be the user's.
        let mut panic = FirstPanic::default();
        panic.catch(|| {
            self.succeed(inner);
            inner.engine.reader().count(Counter::FailedLoads, 1);
        });
        panic.resume();
    }
}
