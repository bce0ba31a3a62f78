//! Which records a scan visits. Threads that have ended or gone quiet are struck off, so that a
//! scan costs as much as there are readers now, not as there once were.
//!
//! A record leaves the roster only once all its words are [`CLOSED`], and nobody can announce in a
//! word until it is open again, which happens only after the record is back.

use std::sync::atomic::AtomicUsize;

use super::{CLOSED, Counter, IDLE, Readers, Record};
use crate::raw::TINY;
use crate::raw::bitmap::Bitmap;
use crate::sync::Mutex;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};

/// A roster this short is not worth thinning.
const SHORT: usize = if TINY { 2 } else { 4 };

/// Visits of records between two thinnings.
const VISITS_PER_THINNING: usize = if TINY { 1 } else { 1 << 12 };

#[derive(Default)]
pub(super) struct Roster {
    /// Has every record with a word that is not closed.
    numbers: Bitmap,
    /// Only paces the thinning, hence Relaxed and not for loom.
    visits: Box<AtomicUsize>,
    /// Held to open or close a word, or to change the numbers.
    changing: Box<Mutex<()>>,
}

impl Readers {
    /// Puts a record on the roster and opens its words.
    pub(super) fn list(&self, record: &Record) {
        let _changing = self.roster.changing.lock();
        self.roster.numbers.insert(record.number);
        // SeqCst: a scan that misses the number comes before this, and so before any announcement.
        fence(SeqCst);
        for word in &record.announced {
            // AcqRel: whoever announces here has seen the fence, and the end of earlier reads.
            _ = word.compare_exchange(CLOSED, IDLE, AcqRel, Relaxed);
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
        // AcqRel: the word's reads are over before a scan can find the record gone.
        let close = |word: &AtomicU64| {
            matches!(word.compare_exchange(IDLE, CLOSED, AcqRel, Relaxed), Ok(_) | Err(CLOSED))
        };
        roster.numbers.for_each(|number| {
            let record = self.record(number);
            // Relaxed: the counts only steer.
            let count = |counter| record.counters[counter as usize].load(Relaxed);
            let lookups = count(Counter::Hits).wrapping_add(count(Counter::Misses));
            let is_quiet = record.lookups_seen.swap(lookups, Relaxed) == lookups;
            if is_quiet && record.announced.iter().all(close) {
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
