//! Blocks a thread, unless that would close a circle of threads that wait for each other.
//!
//! A suspended task counts as needing the thread that last polled it, as on a single-threaded
//! executor. That is a guess, so the circle is broken where it costs least: a circle that rests on
//! the guess has a thread in it that waits for a load, and that thread merely loads by itself.
//!
//! A detached claim may be in any thread's hands. So a thread that waits to store gives way if its
//! waits lead to one: it may be working through a batch of them.
//!
//! The graph is one for the whole process, since a circle can run through several caches.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use super::runner::{NO_THREAD, this_thread};
use super::waiting::{Signal, Waiting};
use crate::sync::{Mutex, thread};

/// What a thread loses if it stops waiting, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::shard) enum Stake {
    /// It loads by itself.
    Load,
    /// What it has loaded is not stored.
    Store,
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
    let giving_way = match follow_waits(&graph, me) {
        Waits::End => return true,
        Waits::Circle { weakest } => vec![weakest],
        Waits::DetachedClaim => {
            let storing = graph.iter().filter(|(_, blocked)| blocked.stake == Stake::Store);
            let may_hold_it = |&name: &u64| follow_waits(&graph, name) == Waits::DetachedClaim;
            storing.map(|(&name, _)| name).filter(may_hold_it).collect()
        }
    };
    for name in &giving_way {
        if let Some(other) = graph.remove(name).filter(|_| *name != me) {
            other.thread.unpark();
        }
    }
    !giving_way.contains(&me)
}

/// Where the waits that start at one thread lead.
#[derive(PartialEq)]
enum Waits {
    End,
    /// Back to it. The weakest has the lowest stake, and is that thread among equals.
    Circle {
        weakest: u64,
    },
    DetachedClaim,
}

fn follow_waits(graph: &Graph, start: u64) -> Waits {
    let (mut next, mut weakest) = (start, (Stake::Update, start));
    // Bounded, since a task that changes threads can close a circle among the others.
    for _ in 0..graph.len() {
        let Some(blocked) = graph.get(&next).filter(|it| !it.awaits.is_raised()) else { break };
        if blocked.stake < weakest.0 {
            weakest = (blocked.stake, next);
        }
        match blocked.awaits.runner.thread() {
            NO_THREAD => return Waits::DetachedClaim,
            thread if thread == start => return Waits::Circle { weakest: weakest.1 },
            thread => next = thread,
        }
    }
    Waits::End
}
