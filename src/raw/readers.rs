//! Each thread's own cache line: the slots that it is reading, and its statistics.

use std::marker::PhantomData;

use crossbeam_utils::CachePadded;

use super::directory::{Directory, Run};
use super::thread_id;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};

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

#[derive(Default)]
struct Line {
    announced: [AtomicU64; WORDS],
    // Statistics order nothing, so loom need not explore them.
    counters: [std::sync::atomic::AtomicU64; Counter::LoadNanos as usize + 1],
}

#[derive(Default)]
struct Record(CachePadded<Line>);

impl Run for Record {
    const LEN: usize = 1;
}

#[derive(Default)]
pub(super) struct Readers {
    /// By thread number. Only that thread stores to its record.
    own: Directory<Record>,
    /// For deeply nested reads and for threads that are ending. Words are claimed by exchange.
    shared: Directory<Record>,
}

impl Readers {
    #[inline]
    pub(super) fn enrolled(&self) -> Option<Reader<'_>> {
        let own = &*self.own.get(thread_id::current())?[0].0;
        Some(Reader { readers: self, own: Some(own), _this_thread: PhantomData })
    }

    #[inline]
    pub(super) fn current(&self) -> Reader<'_> {
        self.enrolled().unwrap_or_else(|| Reader {
            readers: self,
            own: self.enrol(),
            _this_thread: PhantomData,
        })
    }

    #[cold]
    fn enrol(&self) -> Option<&Line> {
        thread_id::assign().map(|id| &*self.own.get_or_create(id)[0].0)
    }

    fn lines(&self) -> impl Iterator<Item = &Line> {
        self.own.blocks().chain(self.shared.blocks()).map(|block| &*block[0].0)
    }

    /// Visits at least every announcement that could have been confirmed by a cell which the
    /// caller emptied before this call.
    #[inline]
    pub(super) fn scan(&self, mut visit: impl FnMut(u64)) {
        // SeqCst: pairs with the fence of an announcement. If that one came first, the loads below see
        // the announcement and its record; if this one did, the reader sees the emptied cell.
        fence(SeqCst);
        self.lines().for_each(|line| {
            for word in &line.announced {
                // Acquire: a read whose announcement has ended is over before its slot is reused.
                let announced = word.load(Acquire);
                if announced != IDLE {
                    visit(announced);
                }
            }
        });
    }

    pub(super) fn total(&self, counter: Counter) -> u64 {
        // Relaxed: statistics order nothing.
        let counts = self.lines().map(|line| line.counters[counter as usize].load(Relaxed));
        counts.fold(0, u64::saturating_add)
    }

    #[cold]
    fn claim<'a>(&'a self, own: Option<&'a Line>, name: u64) -> &'a AtomicU64 {
        let shared = (0..).map(|block| &*self.shared.get_or_create(block)[0].0);
        let mut words = own.into_iter().chain(shared).flat_map(|line| &line.announced);
        // AcqRel: a scan that sees this name must also see the end of the word's earlier reads.
        let claimed = words.find(|word| word.compare_exchange(IDLE, name, AcqRel, Relaxed).is_ok());
        claimed.expect("shared records are created without end")
    }
}

/// The calling thread's access to its record, for the length of one call.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    readers: &'a Readers,
    own: Option<&'a Line>,
    _this_thread: PhantomData<*const ()>,
}

impl<'a> Reader<'a> {
    #[inline]
    pub(super) fn belongs_to(self, readers: &Readers) -> bool {
        std::ptr::eq(self.readers, readers)
    }

    /// Announces `name`, which is not zero, to every later scan.
    #[inline]
    pub(super) fn announce(self, name: u64) -> Announcement<'a> {
        self.try_announce(name)
            .unwrap_or_else(|| Announcement::new(self.readers.claim(self.own, name)))
    }

    /// Announces `name` unless this read is nested in another, or the thread is ending.
    #[inline]
    pub(super) fn try_announce(self, name: u64) -> Option<Announcement<'a>> {
        let word = &self.own?.announced[0];
        // Relaxed: no other thread stores to this word.
        (word.load(Relaxed) == IDLE).then(|| {
            // Release: a scan that sees this name must also see the end of the read before.
            word.store(name, Release);
            Announcement::new(word)
        })
    }

    #[inline]
    pub(crate) fn count(self, counter: Counter, amount: u64) {
        // Relaxed: statistics order nothing, and only this thread stores to its own.
        if let Some(line) = self.own {
            let count = &line.counters[counter as usize];
            count.store(count.load(Relaxed).wrapping_add(amount), Relaxed);
        } else {
            std::hint::cold_path();
            let line = &self.readers.shared.get_or_create(0)[0].0;
            line.counters[counter as usize].fetch_add(amount, Relaxed);
        }
    }
}

pub(super) struct Announcement<'a>(&'a AtomicU64, PhantomData<*const ()>);

impl<'a> Announcement<'a> {
    /// Completes the announcement just stored in `word`.
    #[inline]
    fn new(word: &'a AtomicU64) -> Self {
        // SeqCst: pairs with the fence in `scan`.
        fence(SeqCst);
        Self(word, PhantomData)
    }
}

impl Drop for Announcement<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: the read is over before a scan can see that it is.
        self.0.store(IDLE, Release);
    }
}
