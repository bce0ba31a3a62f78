//! Each thread's own record: the slots that it is reading, and its statistics.

mod roster;
mod stalls;

use std::marker::PhantomData;

use crossbeam_utils::CachePadded;

use self::roster::Roster;
use self::stalls::Stalls;
use super::directory::Directory;
use super::thread_id;
use crate::hint::cold_path;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};

const IDLE: u64 = 0;

/// How deep reads may nest before they borrow a shared record.
const WORDS: usize = if super::TINY { 2 } else { 3 };

/// What a thread counts.
#[derive(Clone, Copy)]
pub(crate) enum Counter {
    Hits,
    Misses,
    Loads,
    FailedLoads,
    LoadNanos,
}

/// What a hit needs comes first, in one cache line.
#[derive(Default)]
#[repr(C)]
struct Record {
    announced: [AtomicU64; WORDS],
    /// Cleared before the record leaves the [`Roster`].
    listed: AtomicBool,
    // The rest orders nothing, so loom need not explore it.
    counters: [std::sync::atomic::AtomicU64; Counter::LoadNanos as usize + 1],
    /// The lookups counted when the roster was last thinned.
    lookups_seen: std::sync::atomic::AtomicU64,
    /// For each word, the announcement whose end [`Stalls`] awaits.
    watched: [std::sync::atomic::AtomicU64; WORDS],
    /// Twice the thread's number, or odd for a shared record.
    number: usize,
}

#[derive(Default)]
pub(super) struct Readers {
    /// By thread number. Only that thread announces and counts in its record.
    own: Directory<CachePadded<Record>>,
    /// For deeply nested reads and for threads that are ending. Words are claimed by exchange.
    shared: Directory<CachePadded<Record>>,
    roster: Roster,
    stalls: Stalls,
}

/// An announcement that a scan has found.
#[derive(Clone, Copy)]
pub(super) struct Announced<'a> {
    pub(super) name: u64,
    record: &'a Record,
    word: usize,
}

impl Readers {
    #[inline(always)]
    pub(super) fn enrolled(&self) -> Option<Reader<'_>> {
        let own = &**self.own.get(thread_id::current())?;
        Some(Reader { readers: self, own: Some(own), _this_thread: PhantomData })
    }

    #[inline(always)]
    pub(super) fn current(&self) -> Reader<'_> {
        self.enrolled().unwrap_or_else(|| Reader {
            readers: self,
            own: self.enrol(),
            _this_thread: PhantomData,
        })
    }

    #[cold]
    #[inline(never)]
    fn enrol(&self) -> Option<&Record> {
        thread_id::assign().map(|id| self.record(2 * id))
    }

    fn record(&self, number: usize) -> &Record {
        let records = if number.is_multiple_of(2) { &self.own } else { &self.shared };
        records.get_or_create(number / 2, || Record { number, ..Record::default() }.into())
    }

    /// Visits at least every announcement that could have been confirmed by a cell which the
    /// caller emptied before this call.
    #[inline]
    pub(super) fn scan(&self, mut visit: impl FnMut(Announced<'_>)) {
        // SeqCst: pairs with the fence of an announcement. If that one came first, the loads below
        // see the announcement and its record; if this one did, the reader sees the emptied cell.
        fence(SeqCst);
        self.for_each_listed(|record| {
            for (word, announced) in record.announced.iter().enumerate() {
                // Acquire: a read whose announcement has ended is over before its slot is reused.
                let name = announced.load(Acquire);
                if name != IDLE {
                    visit(Announced { name, record, word });
                }
            }
        });
    }

    pub(super) fn total(&self, counter: Counter) -> u64 {
        let records = self.own.blocks().chain(self.shared.blocks());
        // Relaxed: statistics order nothing.
        let counts = records.map(|(_, record)| record.counters[counter as usize].load(Relaxed));
        counts.fold(0, u64::saturating_add)
    }

    /// Announces `name` in the first idle word.
    #[cold]
    fn claim<'a>(&'a self, own: Option<&'a Record>, name: u64) -> Announcement<'a> {
        for record in own.into_iter().chain((1..).step_by(2).map(|number| self.record(number))) {
            for word in &record.announced {
                // AcqRel: a scan that sees this name must also see the end of earlier reads.
                if word.compare_exchange(IDLE, name, AcqRel, Relaxed).is_ok() {
                    let announcement = Announcement::new(word);
                    self.ensure_listed(record);
                    return announcement;
                }
            }
        }
        unreachable!("shared records are created without end")
    }
}

/// The calling thread's access to its record, for the length of one call.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    readers: &'a Readers,
    own: Option<&'a Record>,
    _this_thread: PhantomData<*const ()>,
}

impl<'a> Reader<'a> {
    #[inline(always)]
    pub(super) fn belongs_to(self, readers: &Readers) -> bool {
        std::ptr::eq(self.readers, readers)
    }

    /// Announces `name`, which is not zero, to every later scan.
    #[inline]
    pub(super) fn announce(self, name: u64) -> Announcement<'a> {
        self.try_announce(name).unwrap_or_else(|| self.readers.claim(self.own, name))
    }

    /// Announces `name` unless this read is nested in another, or the record is not on the roster.
    #[inline(always)]
    pub(super) fn try_announce(self, name: u64) -> Option<Announcement<'a>> {
        let record = self.own?;
        let word = &record.announced[0];
        // Relaxed: no other thread stores to this word.
        if word.load(Relaxed) != IDLE {
            return None;
        }
        // Release: a scan that sees this name must also see the end of the read before.
        word.store(name, Release);
        let announcement = Announcement::new(word);
        record.is_listed().then_some(announcement)
    }

    #[inline(always)]
    pub(crate) fn count(self, counter: Counter, amount: u64) {
        // Relaxed: statistics order nothing, and only this thread stores to its own.
        if let Some(record) = self.own {
            let count = &record.counters[counter as usize];
            count.store(count.load(Relaxed).wrapping_add(amount), Relaxed);
        } else {
            cold_path();
            self.readers.record(1).counters[counter as usize].fetch_add(amount, Relaxed);
        }
    }
}

pub(super) struct Announcement<'a>(&'a AtomicU64, PhantomData<*const ()>);

impl<'a> Announcement<'a> {
    /// For the name just stored in `word`. It counts once the record is then seen to be listed.
    #[inline(always)]
    fn new(word: &'a AtomicU64) -> Self {
        // SeqCst: pairs with the fences in `scan` and `thin_roster`.
        fence(SeqCst);
        Self(word, PhantomData)
    }
}

impl Drop for Announcement<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release: the read is over before a scan can see that it is.
        self.0.store(IDLE, Release);
    }
}
