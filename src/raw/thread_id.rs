//! Small numbers for the running threads. No two hold the same one, and an ended thread's number
//! is reused, so tables indexed by them do not grow with the threads ever seen.

use std::cell::Cell;

use crate::sync::thread_local;

/// The number of a thread that has none. No table is long enough to cover it.
const NONE: usize = usize::MAX;

#[cfg(not(farsight_loom))]
thread_local! {
    // Without a destructor, so that it costs one load and can be read from other destructors.
    static CURRENT: Cell<usize> = const { Cell::new(NONE) };
    static LEASE: Lease = Lease::take();
}

/// This thread's number, or one that indexes nothing.
#[inline]
pub(super) fn current() -> usize {
    CURRENT.with(Cell::get)
}

/// Gives this thread a number, unless it is ending and has returned its own.
#[cfg(not(farsight_loom))]
pub(super) fn assign() -> Option<usize> {
    LEASE.try_with(|lease| lease.0).ok()
}

#[cfg(not(farsight_loom))]
struct Lease(usize);

#[cfg(not(farsight_loom))]
mod pool {
    use std::cmp::Reverse;
    use std::collections::BinaryHeap;

    use super::{CURRENT, Lease, NONE};
    use crate::sync::Mutex;

    struct Pool {
        issued: usize,
        returned: BinaryHeap<Reverse<usize>>,
    }

    // The lock also orders an ended thread's last use of its records before its heir's first.
    static POOL: Mutex<Pool> = Mutex::new(Pool { issued: 0, returned: BinaryHeap::new() });

    impl Lease {
        pub(super) fn take() -> Self {
            let mut pool = POOL.lock();
            let id = pool.returned.pop().map_or(pool.issued, |Reverse(id)| id);
            pool.issued = pool.issued.max(id + 1);
            CURRENT.set(id);
            Self(id)
        }
    }

    impl Drop for Lease {
        fn drop(&mut self) {
            CURRENT.set(NONE);
            POOL.lock().returned.push(Reverse(self.0));
        }
    }
}

#[cfg(farsight_loom)]
thread_local! {
    static CURRENT: Cell<usize> = Cell::new(NONE);
}

/// Loom's threads are few and its statics end before its thread-locals, so numbers are not reused.
#[cfg(farsight_loom)]
pub(super) fn assign() -> Option<usize> {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    loom::lazy_static! {
        static ref ISSUED: AtomicUsize = AtomicUsize::new(0);
    }
    if current() == NONE {
        // Relaxed: only uniqueness matters.
        let id = ISSUED.fetch_add(1, Relaxed);
        CURRENT.with(|current| current.set(id));
    }
    Some(current())
}
