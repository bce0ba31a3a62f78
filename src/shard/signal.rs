//! Waiting for a flight to end. Threads and tasks wait alike, by leaving a waker.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use super::{Flight, Store};
use crate::sync::{Mutex, thread, thread_local};

/// Marks a leader that is a task between two polls.
const SUSPENDED: u64 = 1;

/// An even number that no other thread ever has.
fn this_thread() -> u64 {
    static ISSUED: AtomicU64 = AtomicU64::new(2);
    #[cfg(not(farsight_loom))]
    thread_local!(static NAME: Cell<u64> = const { Cell::new(0) });
    #[cfg(farsight_loom)]
    thread_local!(static NAME: Cell<u64> = Cell::new(0));
    NAME.with(|name| {
        if name.get() == 0 {
            // Relaxed: only uniqueness matters.
            name.set(ISSUED.fetch_add(2, Relaxed));
        }
        name.get()
    })
}

pub(super) struct Signal {
    /// The thread that last ran the leader, perhaps with [`SUSPENDED`]. Relaxed: it matters only
    /// to that thread, or once that thread has entered the [`WaitGraph`] through its lock.
    leader: AtomicU64,
    waiters: Mutex<Waiters>,
}

#[derive(Default)]
struct Waiters {
    raised: bool,
    tickets: u64,
    wakers: BTreeMap<u64, Waker>,
}

impl Signal {
    pub(super) fn new() -> Self {
        Self { leader: AtomicU64::new(this_thread()), waiters: Mutex::default() }
    }

    pub(super) fn set_polled(&self, polled: bool) {
        self.leader.store(this_thread() | if polled { 0 } else { SUSPENDED }, Relaxed);
    }

    pub(super) fn raise(&self) {
        let mut waiters = self.waiters.lock();
        waiters.raised = true;
        let wakers = std::mem::take(&mut waiters.wakers);
        drop(waiters);
        wakers.into_values().for_each(Waker::wake);
    }
}

/// Ready once the flight has ended. Dropping it withdraws its waker.
pub(crate) struct Waiting<'a> {
    signal: &'a Signal,
    ticket: Option<u64>,
}

impl<'a> Waiting<'a> {
    /// `None` if the calling task runs inside the flight's own loader, and so would wait for ever.
    pub(crate) fn new<K, V>(flight: &'a Flight<K, V>) -> Option<Self> {
        let signal = &*flight.signal;
        (signal.leader.load(Relaxed) != this_thread()).then_some(Self { signal, ticket: None })
    }
}

impl Future for Waiting<'_> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        // Wakers are foreign code, so they are cloned and dropped outside the lock.
        let waker = context.waker().clone();
        let mut waiters = self.signal.waiters.lock();
        if waiters.raised {
            self.ticket = None;
            return Poll::Ready(());
        }
        let ticket = *self.ticket.get_or_insert_with(|| {
            waiters.tickets += 1;
            waiters.tickets
        });
        let _outdated = waiters.wakers.insert(ticket, waker);
        drop(waiters);
        Poll::Pending
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let _withdrawn =
            self.ticket.and_then(|ticket| self.signal.waiters.lock().wakers.remove(&ticket));
    }
}

struct Unparker(thread::Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// What each blocked thread waits for.
#[derive(Default)]
pub(super) struct WaitGraph(Box<Mutex<HashMap<u64, Arc<Signal>>>>);

impl WaitGraph {
    /// Enters this thread, unless `signal` cannot be raised until this thread goes on. A suspended
    /// task counts as needing the thread that last polled it, as on a single-threaded executor.
    fn enter(&self, signal: &Arc<Signal>) -> bool {
        let mut blocked = self.0.lock();
        let mut next = Some(signal);
        // Bounded, since a task that changes threads can close a loop among the others.
        for _ in 0..=blocked.len() {
            let Some(awaited) = next.filter(|signal| !signal.waiters.lock().raised) else { break };
            let leader = awaited.leader.load(Relaxed) & !SUSPENDED;
            if leader == this_thread() {
                return false;
            }
            next = blocked.get(&leader);
        }
        blocked.insert(this_thread(), Arc::clone(signal));
        true
    }

    fn leave(&self) {
        let mut blocked = self.0.lock();
        blocked.remove(&this_thread());
        if blocked.is_empty() {
            blocked.shrink_to(8);
        }
    }
}

impl<K, V> Store<K, V> {
    /// Blocks until the flight has ended. Returns false at once if that would be a deadlock.
    pub(crate) fn wait(&self, flight: &Flight<K, V>) -> bool {
        if !self.waits.enter(&flight.signal) {
            return false;
        }
        let waker = Waker::from(Arc::new(Unparker(thread::current())));
        let mut waiting = Waiting { signal: &flight.signal, ticket: None };
        while Pin::new(&mut waiting).poll(&mut Context::from_waker(&waker)).is_pending() {
            thread::park();
        }
        self.waits.leave();
        true
    }
}
