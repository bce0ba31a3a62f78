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
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};

const IDLE: u64 = 0;

/// In the words of a record that may be off the [`Roster`]. Like [`IDLE`], it is no name.
const CLOSED: u64 = 1;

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
    /// For deeply nested reads and for threads that are ending.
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
        let announced = || std::array::from_fn(|_| AtomicU64::new(CLOSED));
        records.get_or_create(number / 2, || {
            Record { announced: announced(), number, ..Record::default() }.into()
        })
    }

    /// Visits at least every announcement that could have been confirmed by a cell which the
    /// caller emptied before this call.
    #[inline]
    pub(super) fn scan(&self, mut visit: impl FnMut(Announced<'_>)) {
        // SeqCst: pairs with an announcement and the load after it. If those came first, the loads
        // below see the announcement and its record; if this did, the reader sees the emptied cell.
        fence(SeqCst);
        self.for_each_listed(|record| {
            for (word, announced) in record.announced.iter().enumerate() {
                // Acquire: a read whose announcement has ended is over before its slot is reused.
                let name = announced.load(Acquire);
                if name > CLOSED {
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
                // Relaxed: the exchange below decides.
                if word.load(Relaxed) == CLOSED {
                    self.list(record);
                }
                if let Some(announcement) = Announcement::try_new(word, name) {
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

    /// Announces `name`, which is above [`CLOSED`], to every later scan.
    #[inline]
    pub(super) fn announce(self, name: u64) -> Announcement<'a> {
        self.try_announce(name).unwrap_or_else(|| self.readers.claim(self.own, name))
    }

    /// Announces `name` unless this read is nested in another, or the record is not on the roster.
    #[inline(always)]
    pub(super) fn try_announce(self, name: u64) -> Option<Announcement<'a>> {
        Announcement::try_new(&self.own?.announced[0], name)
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
    /// `None` unless the word is idle. The cell must then be loaded again with SeqCst.
    #[inline(always)]
    fn try_new(word: &'a AtomicU64, name: u64) -> Option<Self> {
        // SeqCst: with that load, this pairs with the fence in `scan`. And a scan that sees this
        // name also sees the end of the word's earlier reads.
        word.compare_exchange(IDLE, name, SeqCst, Relaxed).ok()?;
        // Loom gives SeqCst its full strength only in fences.
        #[cfg(farsight_loom)]
        fence(SeqCst);
        Some(Self(word, PhantomData))
    }

    #[inline(always)]
    pub(super) fn name(&self) -> u64 {
        // Relaxed: this thread stored it, and no other can change it.
        self.0.load(Relaxed)
    }
}

impl Drop for Announcement<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release: the read is over before a scan can see that it is.
        self.0.store(IDLE, Release);
    }
}
