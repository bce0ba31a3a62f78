//! The removal queue: entries that a call has taken out, kept until it holds no lock and no credit.
//! Then the listener sees them, and they are dropped.
//!
//! A listener or a destructor may call the cache, and so take out more. Such a call delivers
//! its own, but those nested in it in turn leave theirs to it, so that a chain uses no more stack.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem::{needs_drop, swap};

use super::Engine;
use super::locked::Locked;
use crate::RemovalCause;
use crate::panics::FirstPanic;
use crate::raw::{Garbage, Reserved, Unlinked};

/// Retired slots per scan of the readers, which costs a cache miss for each thread.
const SCAN_BATCH: usize = if cfg!(farsight_loom) {
    1
} else if cfg!(fuzzing) {
    4
} else {
    32
};

/// Entries retired per hold of a lock.
const RETIRE_BATCH: usize = 128;

/// A borrowed buffer that has grown past this many entries is not given back.
const KEPT_BIN: usize = 128;

/// Sees each entry that leaves.
pub(crate) trait Listener<K, V> {
    fn removed(&self, key: &K, value: &V, cause: RemovalCause);
}

struct Removal {
    entry: Unlinked,
    weight: u64,
    cause: RemovalCause,
}

/// Dropping it delivers its contents, also when a panic unwinds past it.
pub(crate) struct Removals<'a, K, V> {
    engine: &'a Engine<K, V>,
    listener: &'a dyn Listener<K, V>,
    prompt: bool,
    queues_all: bool,
    batch: Option<Batch<K, V>>,
}

/// What one call leaves to do.
struct Batch<K, V> {
    /// Inline, since most writes displace one entry and must not allocate.
    first: Option<Removal>,
    more: Vec<Removal>,
    garbage: Garbage<K, V>,
    /// The shard whose buffer `garbage` is.
    lender: Option<usize>,
}

/// One call's running of the listener and the destructors.
pub(super) struct Delivery<K, V> {
    /// Whether it is within another of the same cache.
    is_nested: bool,
    /// The batches of the calls within a nested one, each with whether it is prompt.
    backlog: RefCell<VecDeque<(Batch<K, V>, bool)>>,
}

impl<'a, K, V> Removals<'a, K, V> {
    #[inline(always)]
    pub(crate) fn new(engine: &'a Engine<K, V>, listener: &'a dyn Listener<K, V>) -> Self {
        Self { engine, listener, prompt: false, queues_all: false, batch: None }
    }

    /// Drops entries in this call, without waiting for a batch of them.
    #[inline(always)]
    pub(crate) fn be_prompt(&mut self) {
        self.prompt = true;
    }

    /// Shows the listener every entry, and retires none before that.
    #[inline(always)]
    pub(crate) fn queue_all(&mut self) {
        self.queues_all = true;
    }

    #[inline(always)]
    fn batch(&mut self) -> &mut Batch<K, V> {
        let empty = || Batch { first: None, more: Vec::new(), garbage: Vec::new(), lender: None };
        self.batch.get_or_insert_with(empty)
    }

    #[inline(always)]
    fn push(&mut self, removal: Removal) {
        match self.batch() {
            Batch { first: first @ None, .. } => *first = Some(removal),
            Batch { more, .. } => more.push(removal),
        }
    }

    #[inline(never)]
    fn deliver(&mut self) {
        let engine = self.engine;
        if engine.table.has_stalls() {
            engine.table.take_ended_stalls(|shard| engine.lock(shard, 0).reclaim(self));
        }
        let is_nested = engine.delivery.with(|outer| {
            if let Some(outer) = outer.filter(|outer| outer.is_nested) {
                outer.backlog.borrow_mut().extend(self.batch.take().map(|it| (it, self.prompt)));
            }
            outer.is_some()
        });
        if self.batch.is_none() {
            return;
        }
        let delivery = Delivery { is_nested, backlog: RefCell::default() };
        let (mut panic, backlog) = (FirstPanic::default(), &delivery.backlog);
        engine.delivery.set(&delivery, || {
            loop {
                self.report_and_retire(&mut panic);
                self.drop_garbage(&mut panic);
                let Some((batch, prompt)) = backlog.borrow_mut().pop_front() else { return };
                (self.batch, self.prompt) = (Some(batch), prompt);
            }
        });
        panic.resume();
    }

    #[inline(always)]
    fn report_and_retire(&mut self, panic: &mut FirstPanic) {
        let (engine, batch) = (self.engine, self.batch());
        let Some(first) = batch.first.take() else { return };
        let more = std::mem::take(&mut batch.more);
        std::iter::once(&first).chain(&more).for_each(|Removal { entry, cause, .. }| {
            let (key, value) = engine.table.entry(entry);
            panic.catch(|| self.listener.removed(key, value, *cause));
        });
        let (mut next, mut more) = (Some(first), more.into_iter());
        while let Some(Removal { entry, .. }) = &next {
            let shard = engine.table.shard_of(entry);
            let mut locked = engine.lock(shard, 0);
            for _ in 0..RETIRE_BATCH {
                let is_here =
                    |removal: &mut Removal| engine.table.shard_of(&removal.entry) == shard;
                let Some(Removal { entry, weight, .. }) = next.take_if(is_here) else { break };
                locked.retire(entry, weight);
                next = more.next();
            }
            locked.unlock(self);
        }
    }

    #[inline(always)]
    fn drop_garbage(&mut self, panic: &mut FirstPanic) {
        if let Some(Batch { mut garbage, lender: Some(shard), .. }) = self.batch.take() {
            garbage.drain(..).for_each(|entry| panic.drop_entry(entry));
            if garbage.capacity() <= KEPT_BIN {
                swap(&mut self.engine.table.lock(shard).state_mut().bin, &mut garbage);
            }
        }
    }
}

impl<K, V> Drop for Removals<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.batch.is_some() || needs_drop::<(K, V)>() && self.engine.table.has_stalls() {
            self.deliver();
        }
    }
}

impl<K, V> Engine<K, V> {
    /// Whether the calling thread is within this cache's listener, or a destructor that it runs.
    pub(super) fn is_delivering(&self) -> bool {
        self.delivery.with(|delivery| delivery.is_some())
    }
}

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    /// Disposes of a value that counts as having been in the cache.
    #[inline(always)]
    pub(super) fn report(
        &mut self,
        entry: Unlinked,
        weight: u64,
        cause: RemovalCause,
        removals: &mut Removals<'a, K, V>,
    ) {
        let expired = cause == RemovalCause::Expired;
        self.state_mut().evictions += u64::from(cause == RemovalCause::Evicted);
        if expired {
            self.state_mut().expirations += 1;
        }
        let is_heard = || self.engine.reports_all || expired && self.engine.reports_expiry;
        if OPTIONS && (removals.queues_all || is_heard()) {
            removals.push(Removal { entry, weight, cause });
        } else {
            self.retire(entry, weight);
        }
    }

    #[inline(always)]
    pub(super) fn retire(&mut self, entry: Unlinked, weight: u64) {
        self.writer.retire(entry);
        self.count_garbage(weight);
    }

    pub(super) fn retire_key(&mut self, key: [Reserved; 2]) {
        self.writer.retire_key(key);
        self.count_garbage(1);
    }

    #[inline(always)]
    fn count_garbage(&mut self, weight: u64) {
        if needs_drop::<(K, V)>() {
            let state = self.state_mut();
            state.garbage_weight = state.garbage_weight.saturating_add(weight);
        }
    }

    #[inline(always)]
    pub(super) fn should_reclaim(&self, removals: &Removals<'a, K, V>) -> bool {
        let allowed = || if removals.prompt { 0 } else { self.engine.budget.garbage_allowance() };
        self.writer.newly_retired() >= SCAN_BATCH
            || needs_drop::<(K, V)>() && self.state().garbage_weight > allowed()
    }

    /// Frees the retired slots that nobody is reading. Each of the others is held by one reader,
    /// and the first write after that read has ended comes back for it.
    #[inline(never)]
    pub(super) fn reclaim(&mut self, removals: &mut Removals<'a, K, V>) {
        if !needs_drop::<(K, V)>() {
            return self.writer.reclaim(&mut Vec::new());
        }
        let batch = removals.batch();
        if batch.lender.is_none() {
            batch.lender = Some(self.shard);
            swap(&mut batch.garbage, &mut self.state_mut().bin);
        }
        self.writer.reclaim(&mut batch.garbage);
        self.state_mut().garbage_weight = 0;
    }
}
