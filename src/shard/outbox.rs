//! The user's code that a write owes, kept until the write holds no lock and no credit.

use std::cell::Cell;
use std::mem::{needs_drop, swap, take};

use super::Store;
use crate::RemovalCause;
use crate::panics::FirstPanic;
use crate::raw::Unlinked;
use crate::sync::atomic::Ordering::Relaxed;

/// A borrowed buffer that has grown past this many entries is not given back.
const KEPT_BIN: usize = 128;

thread_local! {
    /// How many deliveries this thread is inside. Only a brake, so loom's threads may share it.
    static DELIVERIES: Cell<u32> = const { Cell::new(0) };
}

/// Whether to leave expired entries to a later call. Reclaiming them runs listeners, whose calls
/// would reclaim more, one stack frame deeper for every few in a crowd.
pub(super) fn is_deep_in_delivery() -> bool {
    DELIVERIES.get() > 1
}

/// Sees each entry that leaves.
pub(crate) trait Witness<K, V> {
    fn left(&self, key: &K, value: &V, cause: RemovalCause);
}

struct Departure<'a, K, V> {
    shard: usize,
    entry: Unlinked<'a, K, V>,
    cause: RemovalCause,
}

/// Dropping it calls the witness and drops the garbage, also when a panic unwinds past it.
pub(crate) struct Outbox<'a, K, V> {
    store: &'a Store<K, V>,
    witness: &'a dyn Witness<K, V>,
    prompt: bool,
    holds_departures: bool,
    contents: Option<Contents<'a, K, V>>,
}

struct Contents<'a, K, V> {
    /// Inline, since most writes displace one entry and must not allocate.
    first: Option<Departure<'a, K, V>>,
    more: Vec<Departure<'a, K, V>>,
    garbage: Vec<(K, V)>,
    /// The shard whose buffer `garbage` is.
    lender: Option<usize>,
}

impl<'a, K, V> Outbox<'a, K, V> {
    #[inline]
    pub(crate) fn new(store: &'a Store<K, V>, witness: &'a dyn Witness<K, V>) -> Self {
        Self { store, witness, prompt: false, holds_departures: store.witnessed, contents: None }
    }

    /// An outbox that drops entries now and does not wait for a batch of them.
    #[inline]
    pub(crate) fn prompt(mut self) -> Self {
        self.prompt = true;
        self
    }

    /// An outbox that calls its witness even though the store's other writes do not.
    #[cfg(feature = "oracle")]
    pub(crate) fn witnessed(mut self) -> Self {
        self.holds_departures = true;
        self
    }

    #[inline]
    pub(super) fn is_prompt(&self) -> bool {
        self.prompt
    }

    /// Keeps departing entries until delivery, by when the caller has let go of its pins on them.
    pub(super) fn defer_retiring(&mut self) {
        self.holds_departures |= needs_drop::<(K, V)>();
    }

    #[inline]
    pub(super) fn holds_departures(&self) -> bool {
        self.holds_departures
    }

    fn contents(&mut self) -> &mut Contents<'a, K, V> {
        self.contents.get_or_insert_with(|| Contents {
            first: None,
            more: Vec::new(),
            garbage: Vec::new(),
            lender: None,
        })
    }

    #[inline(never)]
    pub(super) fn report(&mut self, shard: usize, entry: Unlinked<'a, K, V>, cause: RemovalCause) {
        let departure = Departure { shard, entry, cause };
        match self.contents() {
            Contents { first: first @ None, .. } => *first = Some(departure),
            Contents { more, .. } => more.push(departure),
        }
    }

    /// Where to put entries that are to be dropped. The first shard to ask lends its `bin`.
    pub(super) fn garbage(&mut self, shard: usize, bin: &mut Vec<(K, V)>) -> &mut Vec<(K, V)> {
        let contents = self.contents();
        if contents.lender.is_none() {
            contents.lender = Some(shard);
            swap(&mut contents.garbage, bin);
        }
        &mut contents.garbage
    }

    /// Gives shards that were left with too much garbage another try.
    #[inline]
    pub(super) fn chase_overdue(&mut self) {
        let store = self.store;
        // Relaxed: a reminder; the locks order the rest.
        if needs_drop::<(K, V)>() && store.is_overdue() && store.overdue.swap(false, Relaxed) {
            for shard in 0..store.shards() {
                let mut locked = store.lock(shard);
                if locked.holds_too_much_garbage() {
                    locked.reclaim(self);
                }
            }
        }
    }

    #[inline(never)]
    fn deliver(&mut self) {
        let mut panic = FirstPanic::default();
        DELIVERIES.set(DELIVERIES.get() + 1);
        let contents = self.contents();
        let (first, more) = (contents.first.take(), take(&mut contents.more));
        for Departure { entry, cause, .. } in first.iter().chain(&more) {
            let (key, value) = entry.entry();
            panic.catch(|| self.witness.left(key, value, *cause));
        }
        let mut departures = first.into_iter().chain(more).peekable();
        while let Some(&Departure { shard, .. }) = departures.peek() {
            let mut locked = self.store.lock(shard);
            while let Some(departure) = departures.next_if(|next| next.shard == shard) {
                locked.retire(departure.entry);
            }
            locked.settle(0, 0, self);
        }
        if let Some(Contents { mut garbage, lender: Some(shard), .. }) = self.contents.take() {
            garbage.drain(..).for_each(|entry| panic.drop_entry(entry));
            if garbage.capacity() <= KEPT_BIN {
                swap(&mut self.store.lock(shard).state().bin, &mut garbage);
            }
        }
        DELIVERIES.set(DELIVERIES.get() - 1);
        panic.resume();
    }
}

impl<K, V> Store<K, V> {
    #[inline]
    pub(super) fn is_overdue(&self) -> bool {
        // Relaxed: as in `chase_overdue`.
        self.overdue.load(Relaxed)
    }
}

impl<K, V> Drop for Outbox<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.contents.is_some() {
            self.deliver();
        }
    }
}
