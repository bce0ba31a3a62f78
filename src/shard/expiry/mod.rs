//! Time: when entries expire or are due for a refresh, and how the expired ones are taken out.

mod due;
mod reclaim;
mod timers;
mod times;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use timers::Timers;

use self::due::Due;
use self::times::{Columns, Times};
use super::locked::Locked;
use super::{Address, Engine};
use crate::RemovalCause;
use crate::clock::{Clock, NEVER, after};
use crate::policy::Slot;
use crate::raw::{EntryRef, Unlinked};
use crate::sync::atomic::AtomicU64;

/// A cache's times in nanoseconds, each [`NEVER`] if unused.
#[derive(Clone, Copy)]
pub(crate) struct Spans {
    pub(crate) live: u64,
    pub(crate) idle: u64,
    pub(crate) refresh: u64,
}

impl Spans {
    pub(crate) const NONE: Self = Self { live: NEVER, idle: NEVER, refresh: NEVER };

    pub(super) fn any(&self) -> bool {
        self.live != NEVER || self.idles_or_refreshes()
    }

    #[inline(always)]
    fn idles_or_refreshes(&self) -> bool {
        self.idle & self.refresh != NEVER
    }
}

/// When a write happens, and when its value's time to live ends.
#[derive(Clone, Copy)]
pub(crate) struct WriteTime {
    pub(crate) now: u64,
    pub(crate) limit: u64,
}

pub(super) struct Expiry {
    clock: Clock,
    spans: Spans,
    idle_slack: u64,
    /// Whether any entry was ever to have a time. Until then no write reads the clock. Relaxed: a
    /// write that misses the change began before any entry could expire.
    in_use: AtomicBool,
    columns: Box<[Columns]>,
    pub(super) due: Due,
}

impl Expiry {
    pub(super) fn new(spans: Spans, clock: Clock, shards: usize) -> Self {
        let may_run_over = matches!(clock, Clock::System) && spans.idle != NEVER;
        let expiry = Self {
            clock,
            spans,
            idle_slack: if may_run_over { spans.idle / 100 } else { 0 },
            in_use: AtomicBool::new(false),
            columns: (0..shards).map(|_| Columns::default()).collect(),
            due: Due::new(shards),
        };
        if spans.any() {
            expiry.begin_use();
        }
        expiry
    }

    #[cold]
    fn begin_use(&self) {
        assert!(
            self.clock.works(),
            "this target has no system clock: give a cache with expiry one, by `CacheBuilder::clock_fn`"
        );
        self.in_use.store(true, Relaxed);
    }

    #[inline(always)]
    fn times<'a>(&'a self, shard: usize, slot: Slot, recheck: Option<&'a AtomicU64>) -> Times<'a> {
        let columns = &self.columns[shard];
        Times { spans: &self.spans, idle_slack: self.idle_slack, columns, slot, recheck }
    }

    /// `None` if the entry has no time.
    #[inline]
    pub(super) fn of_entry<'a, K, V>(
        &'a self,
        shard: usize,
        entry: &'a EntryRef<'_, K, V>,
    ) -> Option<Times<'a>> {
        entry.header().is_timed().then(|| self.times(shard, entry.slot(), entry.time()))
    }

    /// Sees to the times of a hit on a timed entry, if a [`Engine::time_bound`] is enough for
    /// that and the entry is surely fresh. Says whether it has.
    #[inline(always)]
    pub(super) fn try_hit<K, V>(&self, entry: &EntryRef<'_, K, V>, bound: u64) -> bool {
        let Some(recheck) = entry.time() else { return false };
        // Relaxed: see `times`.
        bound < recheck.load(Relaxed) || self.try_renew(entry.whereabouts(), recheck, bound)
    }

    #[cold]
    #[inline(never)]
    fn try_renew(&self, (shard, slot): (usize, Slot), recheck: &AtomicU64, bound: u64) -> bool {
        let (times, lead) = (self.times(shard, slot, Some(recheck)), self.clock.lead());
        // The time is between `bound - lead` and `bound`, which must fit into a renewal's margin.
        lead <= times.renewal_margin()
            && bound < times.last_deadline()
            && !times.wants_refresh(bound)
            && times.renew(bound - lead)
    }
}

impl<K, V> Engine<K, V> {
    /// A time that has not yet passed, by the quick clock.
    #[inline(always)]
    pub(super) fn time_bound(&self) -> u64 {
        if self.keeps_time() { self.expiry.clock.upper_bound() } else { NEVER }
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> u64 {
        self.expiry.clock.now()
    }

    #[inline(always)]
    pub(crate) fn keeps_time(&self) -> bool {
        self.expiry.in_use.load(Relaxed)
    }

    pub(crate) fn has_time_to_live(&self) -> bool {
        self.expiry.spans.live != NEVER
    }

    /// For a call that locks: zero if no entry can have expired.
    #[inline]
    pub(crate) fn now_if_timed(&self) -> u64 {
        if self.keeps_time() { self.now() } else { 0 }
    }

    /// The times of a write with this `lifetime` of its own, or `None` if time plays no part in it.
    /// A caller that has just read the clock passes that on.
    #[inline(always)]
    pub(crate) fn write_time(&self, lifetime: Option<u64>, now: Option<u64>) -> Option<WriteTime> {
        if !self.keeps_time() {
            lifetime.filter(|&span| span != NEVER)?;
            self.expiry.begin_use();
        }
        let now = now.unwrap_or_else(|| self.now());
        Some(WriteTime { now, limit: after(now, lifetime.unwrap_or(self.expiry.spans.live)) })
    }

    /// [`NEVER`] for an entry that does not expire, and `None` for one that has.
    pub(super) fn remaining_time(&self, at: Address, entry: &EntryRef<'_, K, V>) -> Option<u64> {
        let Some(times) = self.expiry.of_entry(at.shard, entry) else { return Some(NEVER) };
        let now = self.now();
        times.deadline(now).map(|deadline| if deadline == NEVER { NEVER } else { deadline - now })
    }

    /// When the entry's time to live ends.
    pub(crate) fn limit_of(&self, at: Address, entry: &EntryRef<'_, K, V>) -> u64 {
        self.expiry.of_entry(at.shard, entry).map_or(NEVER, |times| times.limit())
    }

    /// Whether a value written at this time would have expired at once.
    #[inline(always)]
    pub(super) fn is_stillborn(&self, time: WriteTime) -> bool {
        time.limit.min(after(time.now, self.expiry.spans.idle)) <= time.now
    }

    #[inline(always)]
    pub(super) fn is_timed(&self, time: WriteTime) -> bool {
        time.limit != NEVER || self.expiry.spans.idles_or_refreshes()
    }
}

impl<K, V, const OPTIONS: bool> Locked<'_, K, V, OPTIONS> {
    /// The times of the entry that a slot holds or last held, or `None` if it has none.
    #[inline(always)]
    pub(super) fn times(&self, slot: Slot) -> Option<Times<'_>> {
        let headers = self.writer.headers();
        let times = || self.engine.expiry.times(self.shard, slot, headers.time(slot));
        headers.get(slot).is_timed().then(times)
    }

    #[inline]
    pub(super) fn has_expired(&self, slot: Slot) -> bool {
        self.times(slot).is_some_and(|times| times.deadline(self.now).is_none())
    }

    /// Why an entry leaves: an expired one has expired, whatever takes it out.
    #[inline]
    pub(super) fn cause(&self, slot: Slot, if_live: RemovalCause) -> RemovalCause {
        if self.has_expired(slot) { RemovalCause::Expired } else { if_live }
    }

    /// Fetches what the entry that will fill this slot writes outside it.
    #[inline(always)]
    pub(super) fn prefetch_times(&self, slot: Slot) {
        if let Some(timers) = &self.state().timers {
            timers.prefetch(slot);
        }
        if self.engine.expiry.spans.idles_or_refreshes() {
            self.engine.expiry.columns[self.shard].prefetch(slot);
        }
    }

    /// Gives a slot that is about to be linked its times.
    #[inline(always)]
    pub(super) fn start_times(&mut self, entry: &Unlinked, WriteTime { now, limit }: WriteTime) {
        let times = self.engine.expiry.times(self.shard, entry.slot(), self.writer.time_of(entry));
        self.schedule(entry.slot(), times.start(now, limit));
    }

    #[inline(always)]
    pub(super) fn schedule(&mut self, slot: Slot, deadline: u64) {
        if deadline != NEVER
            && self.state_mut().timers.get_or_insert_default().schedule(slot, deadline)
        {
            self.engine.expiry.due.set(self.shard, deadline);
        }
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn validate_timers(&self, linked: &[Slot]) {
        let deadline = |slot| self.times(slot).map_or(NEVER, |times| times.last_deadline());
        let bound_of = self.state().timers.as_ref().map(|timers| timers.validate());
        for &slot in linked.iter().filter(|&&slot| deadline(slot) != NEVER) {
            let bound = bound_of.as_ref().expect("a timer is lost")(slot);
            assert!(deadline(slot) == 0 || bound <= deadline(slot), "a timer is late");
            assert!(self.engine.expiry.due.earliest() <= bound, "other shards would miss a timer");
        }
    }
}
