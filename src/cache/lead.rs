//! The duty of the caller whose flight is listed: to end it, whatever happens.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::shard::{Flight, Outcome, Store};

/// Made before the flight is listed, so that no panic can come between the two.
///
/// Dropping it without an outcome, in a panic or with a cancelled future, lets a waiter take over.
pub(super) struct Lead<'a, K, V> {
    store: &'a Store<K, V>,
    flight: Arc<Flight<K, V>>,
    // Atomics only so that a future may hold a reference. One caller uses them, hence Relaxed.
    unlisted: AtomicBool,
    ended: AtomicBool,
}

impl<'a, K, V> Lead<'a, K, V> {
    pub(super) fn new(store: &'a Store<K, V>, flight: Arc<Flight<K, V>>) -> Self {
        Self { store, flight, unlisted: AtomicBool::new(false), ended: AtomicBool::new(false) }
    }

    pub(super) fn flight(&self) -> &Arc<Flight<K, V>> {
        &self.flight
    }

    /// Ends a flight that is known not to be on the list.
    pub(super) fn end_unlisted(&self) {
        self.unlisted.store(true, Relaxed);
        self.end();
    }

    /// As [`Self::end_unlisted`], leaving the value for the waiters if there are any.
    pub(super) fn end_stored(&self, value: &V)
    where
        V: Clone,
    {
        self.unlisted.store(true, Relaxed);
        self.end_with(|| Some(Outcome::Value(value.clone())));
    }

    pub(super) fn end(&self) {
        self.end_with(|| None);
    }

    pub(super) fn end_with(&self, outcome: impl FnOnce() -> Option<Outcome<V>>) {
        if self.ended.load(Relaxed) {
            return;
        }
        if !self.unlisted.load(Relaxed) {
            self.store.unlist(&self.flight);
        }
        // Waiters joined under the lock that unlisted the flight, so the count includes them all.
        if Arc::strong_count(&self.flight) > 1 {
            if let Some(outcome) = outcome() {
                self.flight.set_outcome(outcome);
            }
            self.flight.wake_all();
        }
        self.ended.store(true, Relaxed);
    }
}

impl<K, V> Drop for Lead<'_, K, V> {
    fn drop(&mut self) {
        self.end();
    }
}
