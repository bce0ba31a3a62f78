//! The engine: every shard's writer side, and what the shards share.
//!
//! Two rules hold throughout. No thread holds two shard locks. And none of the user's code runs
//! under a lock, not even `Eq`: keys are compared beforehand and the result confirmed under the
//! lock (see [`sighting`]), while listeners and drops wait in an [`Outbox`] until afterwards.

mod agenda;
mod budget;
mod flight;
mod locked;
mod outbox;
mod plain;
mod put;
mod read;
mod remove;
mod room;
mod sighting;
mod signal;
mod sweep;
mod times;
#[cfg(any(test, fuzzing))]
mod validate;
mod view;
mod wheel;

pub(crate) use flight::{Flight, Outcome, Start};
pub(crate) use outbox::{Outbox, Witness};
pub(crate) use put::{Newcomer, Refusal};
pub(crate) use remove::Only;
pub(crate) use signal::Waiting;
pub(crate) use sweep::Cursor;
pub(crate) use times::Spans;

use crate::clock::Clock;
use crate::policy::{AnyPolicy, Eviction, HASH_BITS, OnHit, Policy};
use crate::raw::{Counter, Reader, Table};
use crate::sync::atomic::AtomicBool;
use agenda::Agenda;
use budget::Budget;
use locked::{Locked, State};
use signal::WaitGraph;
use times::Times;

/// What a [`Store`] is built from.
pub(crate) struct Settings {
    pub(crate) capacity: u64,
    pub(crate) shards: u32,
    pub(crate) policy: Policy,
    pub(crate) weighted: bool,
    pub(crate) spans: Spans,
    pub(crate) clock: Clock,
    /// Whether a [`Witness`] wants to see the entries that leave.
    pub(crate) witnessed: bool,
    /// Whether it wants to see at least those that expire.
    pub(crate) witnesses_expiry: bool,
}

/// Where a key belongs.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    shard: usize,
    hash: u32,
}

pub(crate) struct Store<K, V> {
    table: Table<K, V, State<K, V>>,
    /// The limit of the counter that hits raise.
    use_limit: u8,
    hits_reorder: bool,
    weighted: bool,
    witnessed: bool,
    witnesses_expiry: bool,
    policy: Policy,
    budget: Budget,
    agenda: Agenda,
    times: Box<[Times]>,
    spans: Spans,
    clock: Clock,
    waits: WaitGraph,
    /// Some shard holds more undropped entries than it may, because they were being read.
    overdue: AtomicBool,
}

/// The counts that shards keep under their locks.
#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) evictions: u64,
    pub(crate) expirations: u64,
}

impl<K, V> Store<K, V> {
    pub(crate) fn new(settings: Settings) -> Self {
        let Settings {
            capacity,
            shards,
            policy,
            weighted,
            spans,
            clock,
            witnessed,
            witnesses_expiry,
        } = settings;
        let on_hit = AnyPolicy::new(policy).on_hit();
        Self {
            table: Table::new(shards, || State::new(policy)),
            use_limit: if let OnHit::CountTo(limit) = on_hit { limit } else { 0 },
            hits_reorder: on_hit == OnHit::Reorder,
            weighted,
            witnessed,
            witnesses_expiry,
            policy,
            budget: Budget::new(capacity, shards as usize),
            agenda: Agenda::new(shards as usize),
            times: (0..shards).map(|_| Times::default()).collect(),
            spans,
            clock,
            waits: WaitGraph::default(),
            overdue: AtomicBool::new(false),
        }
    }

    /// Takes the shard from the top of a well-mixed hash, and the rest from its bottom.
    #[inline]
    pub(crate) fn address(&self, hash: u64) -> Address {
        let shard = ((u128::from(hash) * self.shards() as u128) >> 64) as usize;
        Address { shard, hash: hash as u32 & ((1 << HASH_BITS) - 1) }
    }

    #[inline]
    pub(crate) fn shards(&self) -> usize {
        self.table.shards()
    }

    #[inline]
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.table.reader()
    }

    #[inline]
    pub(crate) fn enrolled_reader(&self) -> Option<Reader<'_>> {
        self.table.enrolled_reader()
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy
    }

    #[cfg(feature = "oracle")]
    pub(crate) fn is_weighted(&self) -> bool {
        self.weighted
    }

    #[inline]
    pub(crate) fn has_timers(&self) -> bool {
        self.agenda.earliest() != crate::clock::NEVER
    }

    pub(crate) fn now(&self) -> u64 {
        self.clock.now()
    }

    /// While a shrink is under way, this comes down with the weight.
    pub(crate) fn capacity(&self) -> u64 {
        self.budget.limit().max(self.budget.used())
    }

    pub(crate) fn weight(&self) -> u64 {
        self.budget.used()
    }

    pub(crate) fn len(&self) -> usize {
        let weight = usize::try_from(self.weight()).unwrap_or(usize::MAX);
        if !self.weighted {
            return weight;
        }
        // The shards are counted one after another, so room that moves could count twice.
        (0..self.shards()).map(|shard| self.table.lock(shard).len()).sum::<usize>().min(weight)
    }

    pub(crate) fn count(&self, counter: Counter) -> u64 {
        self.table.total(counter)
    }

    pub(crate) fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        for shard in 0..self.shards() {
            let writer = self.table.lock(shard);
            totals.evictions += writer.state().evictions;
            totals.expirations += writer.state().expirations;
        }
        totals
    }

    #[inline]
    fn lock(&self, shard: usize) -> Locked<'_, K, V> {
        Locked { store: self, shard, writer: self.table.lock(shard) }
    }
}
