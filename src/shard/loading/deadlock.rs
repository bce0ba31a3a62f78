//! Blocks a thread, unless that would close a circle of threads that wait for each other.
//!
//! A suspended task counts as needing the thread that last polled it, as on a single-threaded
//! executor. That is a guess, so the circle is broken where it costs least: a circle that rests on
//! the guess has a thread in it that waits for a load, and that thread merely loads by itself.
//!
//! The graph is one for the whole process, since a circle can run through several caches.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use super::runner::this_thread;
use super::waiting::{Signal, Waiting};
use crate::sync::{Mutex, thread};

/// What a thread loses if it stops waiting, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::shard) enum Stake {
    /// It loads by itself, or what it has loaded is not stored.
    Load,
    /// It overtakes the update, and so returns the value from before it.
    Removal,
    /// It cannot go on without losing a write.
    Update,
}

struct Blocked {
    awaits: Arc<Signal>,
    stake: Stake,
    thread: thread::Thread,
}

/// By thread name. A thread that finds itself taken out is to stop waiting.
type Graph = BTreeMap<u64, Blocked>;

#[cfg(not(farsight_loom))]
static GRAPH: Mutex<Graph> = Mutex::new(Graph::new());
#[cfg(farsight_loom)]
loom::lazy_static!(static ref GRAPH: Mutex<Graph> = Mutex::default(););

struct Unparker(thread::Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl<V> Waiting<V> {
    /// Blocks until the load or update has ended, or returns false to break a circle.
    #[cold]
    pub(in crate::shard) fn block(&mut self, stake: Stake) -> bool {
        let me = this_thread();
        let blocked =
            Blocked { awaits: Arc::clone(self.signal()), stake, thread: thread::current() };
        if !enter(me, blocked) {
            return false;
        }
        let waker = Waker::from(Arc::new(Unparker(thread::current())));
        while Pin::new(&mut *self).poll(&mut Context::from_waker(&waker)).is_pending() {
            if !GRAPH.lock().contains_key(&me) {
                return false;
            }
            thread::park();
        }
        GRAPH.lock().remove(&me);
        true
    }
}

/// Says whether the thread may wait.
fn enter(me: u64, blocked: Blocked) -> bool {
    let mut graph = GRAPH.lock();
    graph.insert(me, blocked);
    let Some(weakest) = weakest_in_circle(&graph, me) else { return true };
    if let Some(other) = graph.remove(&weakest).filter(|_| weakest != me) {
        other.thread.unpark();
    }
    weakest != me
}

/// The thread with the lowest stake, `start` among equals, if the waits lead back to `start`.
fn weakest_in_circle(graph: &Graph, start: u64) -> Option<u64> {
    let (mut next, mut weakest) = (start, (graph.get(&start)?.stake, start));
    // Bounded, since a task that changes threads can close a circle among the others.
    for _ in 0..graph.len() {
        let blocked = graph.get(&next).filter(|blocked| !blocked.awaits.is_raised())?;
        if blocked.stake < weakest.0 {
            weakest = (blocked.stake, next);
        }
        next = blocked.awaits.runner.thread();
        if next == start {
            return Some(weakest.1);
        }
    }
    None
}
