//! The engine: every shard's writer side, and what the shards share.
//!
//! # Rules
//!
//! 1. **No thread holds two shard locks.**
//! 2. **None of the user's code runs under a lock, or while its thread holds credit**: not `Eq`, not
//!    a destructor, not a clock. Keys are compared beforehand and the result confirmed under the
//!    lock ([`write::search`]). Listeners and drops wait in a queue until afterwards ([`removals`]).
//! 3. **Weight is always accounted for.** It is an entry's, or the [`Credit`](room::Credit) of a
//!    running write, or spare.
//! 4. **A load or update stores its result only if nothing else wrote its key meanwhile.** From its
//!    start to its end it is *pending* in its shard. A key has at most one of each that is not
//!    overtaken, and only those can be found and waited for.
//! 5. **The entry that an update was given stays in the index** until the update ends or is
//!    overtaken, even past its time, so that `clear` and `retain` meet it.
//!
//! # What happens to a pending load or update
//!
//! | Event | Load | Update |
//! |---|---|---|
//! | Another load of the key starts | It waits for this one, or takes the old value | The same |
//! | An update starts | Overtaken; by a conditional one, *paused* until that has decided | It waits |
//! | The key is inserted | Overtaken | Overtaken |
//! | The key is removed | Overtaken | The removal waits |
//! | Its entry expires | Goes on | Goes on (rule 5) |
//! | Its entry is the policy's victim | Goes on | Passed over; overtaken if the shard has no other |
//! | `clear`, or `retain_keys` rejects the key | Overtaken | Overtaken if it was given an entry |
//! | `retain` | Overtaken | If its entry is rejected: as a removal, but overtaken if that has expired |
//!
//! | State at its end | Load | Update |
//! |---|---|---|
//! | Running | Stored, and given to its waiters | Stored, and overtakes the load that it paused |
//! | Paused | Waits for the update, then as running or overtaken | |
//! | Overtaken | Only given to its waiters | Counts as having come just before: its value is reported with the cause that overtook it |
//!
//! Waits that would close a circle are broken by [`loading::deadlock`].

mod expiry;
mod hottest;
mod loading;
mod locked;
mod pins;
mod read;
mod removals;
mod room;
mod sweep;
#[cfg(any(test, fuzzing))]
mod validate;
mod view;
mod write;

pub(crate) use expiry::{Spans, WriteTime};
pub(crate) use hottest::HeatCursor;
pub(crate) use loading::{Outcome, Runner, Start, Ticket, Waiting, Wakeup};
pub(crate) use pins::PinId;
pub(crate) use read::Read;
pub(crate) use removals::{Listener, Removals};
pub(crate) use sweep::Cursor;
pub(crate) use write::{Newcomer, Stored, Target};

use crate::clock::Clock;
use crate::policy::{AnyPolicy, Eviction, HASH_BITS, OnHit, Policy};
use crate::raw::{Counter, Reader, Scoped, Table};
use expiry::Expiry;
use locked::State;
use room::{Balance, Budget};

/// What an [`Engine`] is built from.
pub(crate) struct Settings {
    pub(crate) capacity: u64,
    pub(crate) max_entry_weight: u64,
    pub(crate) shards: u32,
    pub(crate) policy: Policy,
    pub(crate) weighted: bool,
    pub(crate) spans: Spans,
    /// Whether entries may get a time that is not among the `spans`.
    pub(crate) expects_lifetimes: bool,
    pub(crate) clock: Clock,
    /// Whether the [`Listener`] wants to see the entries that leave.
    pub(crate) reports_all: bool,
    /// Whether it wants to see at least those that expire.
    pub(crate) reports_expiry: bool,
}

/// Where a key belongs.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    shard: usize,
    hash: u32,
}

pub(crate) struct Engine<K, V> {
    table: Table<K, V, State<K, V>>,
    /// The limit of the counter that hits raise.
    use_limit: u8,
    hits_reorder: bool,
    weighted: bool,
    reports_all: bool,
    reports_expiry: bool,
    policy: Policy,
    budget: Budget,
    balance: Balance,
    expiry: Expiry,
    /// Set on a thread while it runs this cache's listener and destructors.
    delivery: Scoped<removals::Delivery<K, V>>,
}

/// The counts that shards keep under their locks.
#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) evictions: u64,
    pub(crate) expirations: u64,
}

impl<K, V> Engine<K, V> {
    pub(crate) fn new(settings: Settings) -> Self {
        let Settings { policy, spans, .. } = settings;
        let shards = settings.shards as usize;
        let table = Table::new(settings.shards, || State::new(policy));
        if settings.weighted {
            for (shard, policy) in
                AnyPolicy::for_weighted_shards(policy, shards).into_iter().enumerate()
            {
                table.lock(shard).state_mut().policy = policy;
            }
        }
        if spans.any() || settings.expects_lifetimes {
            (0..shards).for_each(|shard| table.lock(shard).widen_if_unused());
        }
        let use_limit = match AnyPolicy::new(policy).on_hit() {
            OnHit::CountTo(limit) => Some(limit),
            OnHit::Reorder => None,
        };
        Self {
            table,
            use_limit: use_limit.unwrap_or(0),
            hits_reorder: use_limit.is_none(),
            weighted: settings.weighted,
            reports_all: settings.reports_all,
            reports_expiry: settings.reports_expiry,
            policy,
            budget: Budget::new(settings.capacity, settings.max_entry_weight, shards),
            balance: Balance::new(shards),
            expiry: Expiry::new(spans, settings.clock, shards),
            delivery: Scoped::new(),
        }
    }

    /// Takes the shard from the top of a well-mixed hash, and the rest from its bottom.
    #[inline(always)]
    pub(crate) fn address(&self, hash: u64) -> Address {
        Address { shard: self.table.shard_for(hash), hash: hash as u32 & ((1 << HASH_BITS) - 1) }
    }

    #[inline(always)]
    pub(crate) fn shards(&self) -> usize {
        self.table.shards()
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.table.reader()
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy
    }

    #[cfg(feature = "oracle")]
    pub(crate) fn is_weighted(&self) -> bool {
        self.weighted
    }

    /// While a shrink is under way, or held up by pins, this comes down with the weight.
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
}
