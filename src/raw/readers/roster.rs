//! Which records a scan visits. Threads that have ended or gone quiet are struck off, so that a
//! scan costs as much as there are readers now, not as there once were.
//!
//! A reader announces, fences, and checks its record's flag. Whoever strikes it off clears the
//! flag, fences, and checks that it announces nothing. One of the two fences comes first, so either
//! the record stays, or its reader puts it back before it trusts the announcement.

use std::sync::atomic::AtomicUsize;

use super::{Counter, IDLE, Readers, Record};
use crate::raw::TINY;
use crate::raw::bitmap::Bitmap;
use crate::sync::Mutex;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::fence;

/// A roster this short is not worth thinning.
const SHORT: usize = if TINY { 2 } else { 4 };

/// Visits of records between two thinnings, which each visit them twice more.
const VISITS_PER_THINNING: usize = if TINY { 1 } else { 1 << 12 };

#[derive(Default)]
pub(super) struct Roster {
    /// Has every record whose flag is set.
    numbers: Bitmap,
    /// Only paces the thinning, hence Relaxed and not for loom.
    visits: Box<AtomicUsize>,
    /// Held to change a flag or the numbers.
    changing: Box<Mutex<()>>,
}

impl Record {
    #[inline(always)]
    pub(super) fn is_listed(&self) -> bool {
        // Acquire: pairs with the store in `ensure_listed`, so that the record's number and the
        // fence after it come before whatever this reader loads next.
        self.listed.load(Acquire)
    }
}

impl Readers {
    /// Completes an announcement in `record`.
    pub(super) fn ensure_listed(&self, record: &Record) {
        if !record.is_listed() {
            let _changing = self.roster.changing.lock();
            self.roster.numbers.insert(record.number);
            // SeqCst: as the fence of an announcement, now that a scan can find it.
            fence(SeqCst);
            // Release: see `is_listed`. Other threads announce in a shared record too.
            record.listed.store(true, Release);
        }
    }

    #[inline]
    pub(super) fn for_each_listed(&self, mut visit: impl FnMut(&Record)) {
        let mut visits = 0;
        self.roster.numbers.for_each(|number| {
            visits += 1;
            visit(self.record(number));
        });
        if visits > SHORT
            && self.roster.visits.fetch_add(visits, Relaxed) + visits >= VISITS_PER_THINNING
        {
            self.thin_roster();
        }
    }

    /// Strikes off the records that have counted no lookup since the last call.
    #[cold]
    fn thin_roster(&self) {
        let roster = &self.roster;
        roster.visits.store(0, Relaxed);
        let _changing = roster.changing.lock();
        // Relaxed, for the counts and flags: the lock and the fence order what matters.
        roster.numbers.for_each(|number| {
            let record = self.record(number);
            let count = |counter| record.counters[counter as usize].load(Relaxed);
            let lookups = count(Counter::Hits).wrapping_add(count(Counter::Misses));
            if record.lookups_seen.swap(lookups, Relaxed) == lookups {
                record.listed.store(false, Relaxed);
            }
        });
        // SeqCst: pairs with the fence of an announcement.
        fence(SeqCst);
        roster.numbers.for_each(|number| {
            let record = self.record(number);
            // Acquire: the record's reads are over before a scan can find it gone.
            let is_idle = || record.announced.iter().all(|word| word.load(Acquire) == IDLE);
            if !record.listed.load(Relaxed) && is_idle() {
                roster.numbers.remove(number);
            }
        });
    }

    /// How many records a scan visits.
    #[cfg(test)]
    pub(in crate::raw) fn listed(&self) -> usize {
        let mut listed = 0;
        self.roster.numbers.for_each(|_| listed += 1);
        listed
    }
}
