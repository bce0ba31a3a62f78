//! The time until which cached rows may be served.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

#[derive(Debug)]
pub(crate) struct Lease {
    origin: Instant,
    /// Nanoseconds after `origin`. Release and acquire, so that whoever sees a lease also sees the
    /// invalidations that earned it.
    until: AtomicU64,
}

impl Lease {
    pub(crate) fn expired() -> Self {
        Self { origin: Instant::now(), until: AtomicU64::new(0) }
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.nanos(Instant::now()) < self.until.load(Ordering::Acquire)
    }

    pub(crate) fn extend(&self, until: Instant) {
        self.until.store(self.nanos(until), Ordering::Release);
    }

    pub(crate) fn revoke(&self) {
        self.until.store(0, Ordering::Release);
    }

    fn nanos(&self, time: Instant) -> u64 {
        time.duration_since(self.origin).as_nanos() as u64
    }
}
