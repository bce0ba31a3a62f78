//! Waiting for a load or an update to end. Threads and tasks wait alike, by leaving a waker.

use std::any::Any;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};

use super::runner::Runner;
use crate::sync::Mutex;

/// What a load leaves for those who wait. Without one they start over.
pub(crate) enum Outcome<V> {
    Value(V),
    Error(Arc<dyn Any + Send + Sync>),
    NotFound,
}

pub(super) struct Waiters<V> {
    signal: Arc<Signal>,
    outcome: OnceLock<Outcome<V>>,
}

/// The part of [`Waiters`] that is the same in every cache.
pub(super) struct Signal {
    pub(super) runner: Runner,
    wakers: Mutex<Wakers>,
}

#[derive(Default)]
struct Wakers {
    raised: bool,
    issued: u64,
    by_number: BTreeMap<u64, Waker>,
}

impl Signal {
    pub(super) fn is_raised(&self) -> bool {
        self.wakers.lock().raised
    }
}

/// The waiters of a load or update that has ended. Dropping it wakes them.
pub(crate) struct Wakeup<V>(Option<Arc<Waiters<V>>>);

impl<V> Wakeup<V> {
    #[inline(always)]
    pub(crate) fn nobody() -> Self {
        Self(None)
    }

    #[inline(always)]
    pub(super) fn take_over(&mut self, waiters: Option<Arc<Waiters<V>>>) {
        self.0 = waiters;
    }

    /// Makes an outcome only if anybody waits.
    #[inline(always)]
    pub(crate) fn send(self, outcome: impl FnOnce() -> Option<Outcome<V>>) {
        if let Some(waiters) = &self.0
            && let Some(outcome) = outcome()
        {
            waiters.outcome.get_or_init(|| outcome);
        }
    }
}

impl<V> Drop for Wakeup<V> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(waiters) = &self.0 {
            wake_all(&waiters.signal);
        }
    }
}

#[cold]
fn wake_all(signal: &Signal) {
    let mut wakers = signal.wakers.lock();
    wakers.raised = true;
    let to_wake = std::mem::take(&mut wakers.by_number);
    drop(wakers);
    to_wake.into_values().for_each(Waker::wake);
}

/// Ready once the load or update has ended. Dropping it withdraws its waker.
pub(crate) struct Waiting<V> {
    waiters: Arc<Waiters<V>>,
    number: Option<u64>,
}

impl<V> Waiting<V> {
    #[cold]
    pub(super) fn join(waiters: &mut Option<Arc<Waiters<V>>>, runner: &mut Runner) -> Self {
        let waiters = waiters.get_or_insert_with(|| {
            let signal = Arc::new(Signal { runner: runner.share(), wakers: Mutex::default() });
            Arc::new(Waiters { signal, outcome: OnceLock::new() })
        });
        Self { waiters: Arc::clone(waiters), number: None }
    }

    pub(super) fn signal(&self) -> &Arc<Signal> {
        &self.waiters.signal
    }

    /// Whether the caller runs inside what it would wait for, which therefore cannot end.
    pub(crate) fn is_nested(&self) -> bool {
        self.signal().runner.is_here() && !self.signal().is_raised()
    }

    pub(crate) fn outcome(&self) -> Option<&Outcome<V>> {
        self.waiters.outcome.get()
    }

    /// Blocks the thread. Returns false if it had better load the key by itself: see
    /// [`deadlock`](super::deadlock).
    pub(crate) fn block_for_load(&mut self) -> bool {
        self.block(super::Stake::Load)
    }
}

impl<V> Future for Waiting<V> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { waiters, number } = self.get_mut();
        // Wakers are foreign code, so they are cloned and dropped outside the lock.
        let waker = context.waker().clone();
        let mut wakers = waiters.signal.wakers.lock();
        if wakers.raised {
            *number = None;
            return Poll::Ready(());
        }
        let number = *number.get_or_insert_with(|| {
            wakers.issued += 1;
            wakers.issued
        });
        let _outdated = wakers.by_number.insert(number, waker);
        drop(wakers);
        Poll::Pending
    }
}

impl<V> Drop for Waiting<V> {
    fn drop(&mut self) {
        let withdraw = |number| self.signal().wakers.lock().by_number.remove(&number);
        let _withdrawn = self.number.and_then(withdraw);
    }
}
