//! One entry's times.
//!
//! | Time | Meaning |
//! |---|---|
//! | limit | Its time to live ends |
//! | deadline | It expires unless it is read again: the limit, or sooner under a time to idle |
//! | refresh | A loading call should load it again |
//! | recheck | Until then a hit has nothing to do about any of them |
//!
//! The recheck time is in the entry's slot, so that a hit needs no other cache line. With neither a
//! time to idle nor a refresh it is also the deadline and the limit, and with only a refresh it tells
//! the time of that. The others are in columns beside the slots. A shard whose slots have no room for a time keeps the deadline in its column.
//!
//! Every access is Relaxed: the cell that publishes a slot orders its first values, a deadline
//! changes only by exchange, and any recheck time that was once stored stays safe to act on.

use super::Spans;
use crate::clock::{NEVER, TICK_MARGIN, after};
use crate::policy::Slot;
use crate::raw::{Directory, prefetch};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

/// The deadline of an entry that someone has found expired, so that no slower reader revives it.
const DEAD: u64 = 0;

const BLOCK: usize = if cfg!(any(farsight_loom, fuzzing)) { 2 } else { 64 };

/// A time for each slot, [`NEVER`] at first. It takes memory only where it holds another.
#[derive(Default)]
struct Column(Directory<[AtomicU64; BLOCK]>);

impl Column {
    #[inline]
    fn cell(&self, slot: Slot) -> &AtomicU64 {
        let never = || std::array::from_fn(|_| AtomicU64::new(NEVER));
        &self.0.get_or_create(slot as usize / BLOCK, never)[slot as usize % BLOCK]
    }

    #[inline]
    fn get(&self, slot: Slot) -> u64 {
        let block = self.0.get(slot as usize / BLOCK);
        block.map_or(NEVER, |block| block[slot as usize % BLOCK].load(Relaxed))
    }

    #[inline(always)]
    fn set(&self, slot: Slot, time: u64) {
        match self.0.get(slot as usize / BLOCK) {
            Some(block) => block[slot as usize % BLOCK].store(time, Relaxed),
            None if time != NEVER => self.cell(slot).store(time, Relaxed),
            None => {}
        }
    }
}

#[derive(Default)]
pub(super) struct Columns {
    deadline: Column,
    limit: Column,
    refresh: Column,
}

impl Columns {
    #[inline]
    pub(super) fn prefetch(&self, slot: Slot) {
        for Column(blocks) in [&self.deadline, &self.limit, &self.refresh] {
            blocks.get(slot as usize / BLOCK).inspect(|it| prefetch(&it[slot as usize % BLOCK]));
        }
    }
}

/// The times in a slot that the caller keeps from being reused.
pub(in crate::shard) struct Times<'a> {
    pub(super) spans: &'a Spans,
    /// How far past its time to idle an entry may stay.
    pub(super) idle_slack: u64,
    pub(super) columns: &'a Columns,
    pub(super) slot: Slot,
    pub(super) recheck: Option<&'a AtomicU64>,
}

impl Times<'_> {
    /// The slot's word, if that is all the entry needs.
    #[inline(always)]
    fn sole_word(&self) -> Option<&AtomicU64> {
        self.recheck.filter(|_| !self.spans.idles_or_refreshes())
    }

    /// Starts the times of a slot that is not yet published, and returns its deadline.
    #[inline(always)]
    pub(super) fn start(&self, now: u64, limit: u64) -> u64 {
        if let Some(word) = self.sole_word() {
            word.store(limit, Relaxed);
            return limit;
        }
        let Columns { deadline: deadlines, limit: limits, refresh: refreshes } = self.columns;
        let (mut deadline, mut refresh) = (limit, NEVER);
        if self.spans.idle != NEVER {
            limits.set(self.slot, limit);
            deadline = deadline.min(self.idle_deadline(now));
        }
        if self.spans.refresh != NEVER {
            refresh = after(now, self.spans.refresh);
            if self.spans.idle != NEVER {
                refreshes.set(self.slot, refresh);
            }
        }
        deadlines.set(self.slot, deadline);
        self.set_recheck(deadline, limit, refresh);
        deadline
    }

    #[inline(always)]
    fn idle_deadline(&self, now: u64) -> u64 {
        after(after(now, self.spans.idle), self.idle_slack)
    }

    #[inline(always)]
    pub(in crate::shard) fn recheck(&self) -> u64 {
        self.recheck.map_or_else(|| self.last_deadline(), |word| word.load(Relaxed))
    }

    /// The deadline as it stands, which may have passed.
    #[inline]
    pub(in crate::shard) fn last_deadline(&self) -> u64 {
        self.sole_word().map_or_else(|| self.columns.deadline.get(self.slot), |it| it.load(Relaxed))
    }

    pub(super) fn limit(&self) -> u64 {
        if self.spans.idle == NEVER {
            self.last_deadline()
        } else {
            self.columns.limit.get(self.slot)
        }
    }

    /// The deadline, or `None` if the entry has expired; once that is said, it stays so.
    #[inline]
    pub(in crate::shard) fn deadline(&self, now: u64) -> Option<u64> {
        let mut deadline = self.last_deadline();
        while now >= deadline {
            if self.spans.idle == NEVER || deadline == DEAD {
                return None;
            }
            let cell = self.columns.deadline.cell(self.slot);
            deadline = cell.compare_exchange(deadline, DEAD, Relaxed, Relaxed).err()?;
        }
        Some(deadline)
    }

    /// How much early an entry is renewed, so that hits seldom need the exact time.
    #[inline(always)]
    pub(super) fn renewal_margin(&self) -> u64 {
        TICK_MARGIN.min(self.idle_slack / 2)
    }

    /// Whether the entry is live, in which case it stays for at least its time to idle and the
    /// [margin](Self::renewal_margin) from `now`.
    #[inline]
    pub(in crate::shard) fn renew(&self, now: u64) -> bool {
        while let Some(deadline) = self.deadline(now) {
            if self.spans.idle == NEVER {
                return true;
            }
            let limit = self.limit();
            let needed = after(after(now, self.spans.idle), self.renewal_margin()).min(limit);
            let (cell, renewed) = (self.columns.deadline.cell(self.slot), self.idle_deadline(now));
            if deadline >= needed {
                return true;
            }
            if cell.compare_exchange(deadline, renewed.min(limit), Relaxed, Relaxed).is_ok() {
                // While a refresh is running its time is put off, and may come back at any moment.
                let refresh = self.columns.refresh.get(self.slot);
                if refresh != NEVER || self.spans.refresh == NEVER {
                    self.set_recheck(renewed.min(limit), limit, refresh);
                }
                return true;
            }
        }
        false
    }

    /// For an entry that is live at `now`.
    pub(in crate::shard) fn wants_refresh(&self, now: u64) -> bool {
        let idles = self.spans.idle != NEVER;
        self.spans.refresh != NEVER
            && now >= if idles { self.columns.refresh.get(self.slot) } else { self.recheck() }
    }

    /// For the holder of the shard's lock.
    pub(in crate::shard) fn set_refresh(&self, time: u64) {
        if self.spans.idle != NEVER {
            self.columns.refresh.set(self.slot, time);
        }
        self.set_recheck(self.last_deadline(), self.limit(), time);
    }

    #[inline(always)]
    fn set_recheck(&self, deadline: u64, limit: u64, refresh: u64) {
        // At its limit no read can renew an entry, so reads have nothing to do until then.
        let renewal =
            if deadline == limit { limit } else { deadline.saturating_sub(self.spans.idle) };
        self.recheck.inspect(|word| word.store(renewal.min(refresh), Relaxed));
    }
}
