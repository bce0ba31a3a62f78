//! Each timed entry's deadlines, in columns beside the slots that exist only once they are used.
//!
//! Every access is Relaxed: the cell that publishes a slot orders its first values, and later
//! changes are exchanges on a single word.

use crate::clock::{NEVER, after};
use crate::policy::Slot;
use crate::raw::{Directory, Run};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

/// The deadline of an entry that someone has found expired, so that no slower reader revives it.
const DEAD: u64 = 0;

/// A cache's times in nanoseconds, each [`NEVER`] if unused.
#[derive(Clone, Copy)]
pub(crate) struct Spans {
    pub(crate) live: u64,
    pub(crate) idle: u64,
    pub(crate) refresh: u64,
}

impl Spans {
    pub(crate) const NONE: Self = Self { live: NEVER, idle: NEVER, refresh: NEVER };

    #[inline]
    pub(super) fn any(self) -> bool {
        self.live & self.idle & self.refresh != NEVER
    }
}

#[derive(Default)]
struct Stamp(AtomicU64);

impl Run for Stamp {
    const LEN: usize = if cfg!(farsight_loom) { 2 } else { 64 };
}

#[derive(Default)]
struct Column(Directory<Stamp>);

impl Column {
    #[inline]
    fn at(&self, slot: Slot) -> &AtomicU64 {
        &self.0.get_or_create(slot as usize / Stamp::LEN)[slot as usize % Stamp::LEN].0
    }
}

#[derive(Default)]
pub(super) struct Times {
    /// When the entry expires if it is not read again.
    deadline: Column,
    /// When it expires in any case. Used only with a time to idle.
    limit: Column,
    refresh: Column,
}

impl Times {
    /// Starts the times of a slot that is not yet published, and returns its deadline.
    pub(super) fn start(&self, slot: Slot, now: u64, spans: Spans) -> u64 {
        let deadline = after(now, spans.live.min(spans.idle));
        self.deadline.at(slot).store(deadline, Relaxed);
        if spans.idle != NEVER {
            self.limit.at(slot).store(after(now, spans.live), Relaxed);
        }
        if spans.refresh != NEVER {
            self.refresh.at(slot).store(after(now, spans.refresh), Relaxed);
        }
        deadline
    }

    /// The entry's deadline, or `None` if it has expired; once that is said, it stays so.
    #[inline]
    pub(super) fn check(&self, slot: Slot, now: u64, idle: u64) -> Option<u64> {
        let cell = self.deadline.at(slot);
        let mut deadline = cell.load(Relaxed);
        while now >= deadline {
            if idle == NEVER || deadline == DEAD {
                return None;
            }
            deadline = cell.compare_exchange(deadline, DEAD, Relaxed, Relaxed).err()?;
        }
        Some(deadline)
    }

    /// Whether the entry is live, in which case its idle time starts anew.
    #[inline]
    pub(super) fn check_and_renew(&self, slot: Slot, now: u64, idle: u64) -> bool {
        while let Some(deadline) = self.check(slot, now, idle) {
            if idle == NEVER {
                return true;
            }
            let renewed = after(now, idle).min(self.limit.at(slot).load(Relaxed));
            let cell = self.deadline.at(slot);
            if renewed <= deadline
                || cell.compare_exchange(deadline, renewed, Relaxed, Relaxed).is_ok()
            {
                return true;
            }
        }
        false
    }

    pub(super) fn refresh_time(&self, slot: Slot) -> u64 {
        self.refresh.at(slot).load(Relaxed)
    }
}
