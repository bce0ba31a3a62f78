//! Reads that keep a retired entry from being dropped. Any writer can tell when one has ended,
//! without a lock and without touching the records of other readers.
//!
//! Only promptness rests on this, not safety. Accesses are SeqCst, so that a record which gains a
//! watch while it is being forgotten is noticed by one side or the other.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::{Announced, IDLE, Readers, Record};
use crate::raw::bitmap::Bitmap;

/// Stands for several announcements in one word, of which all but the last have ended.
const SEVERAL: u64 = u64::MAX;

#[derive(Default)]
pub(super) struct Stalls {
    count: AtomicUsize,
    /// The records that have a watched announcement.
    numbers: Bitmap,
}

impl Readers {
    #[cold]
    pub(in crate::raw) fn watch(&self, Announced { name, record, word }: Announced<'_>) {
        let watched = &record.watched[word];
        if watched.compare_exchange(IDLE, name, SeqCst, SeqCst).is_err_and(|other| other != name) {
            watched.store(SEVERAL, SeqCst);
        }
        self.note_stalled(record);
    }

    fn note_stalled(&self, record: &Record) {
        if self.stalls.numbers.insert(record.number) {
            self.stalls.count.fetch_add(1, SeqCst);
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn has_stalls(&self) -> bool {
        // Relaxed: a reminder, which a later write acts on if this one does not.
        self.stalls.count.load(Relaxed) != 0
    }

    /// Stops watching the announcements that have ended, and visits the name of each if it is known.
    pub(in crate::raw) fn take_ended_stalls(&self, mut visit: impl FnMut(Option<u64>)) {
        self.stalls.numbers.for_each(|number| {
            let record = self.record(number);
            for (watched, announced) in record.watched.iter().zip(&record.announced) {
                let name = watched.load(SeqCst);
                // Relaxed: the visitor scans before it drops anything.
                if name != IDLE
                    && announced.load(Relaxed) != name
                    && watched.compare_exchange(name, IDLE, SeqCst, SeqCst).is_ok()
                {
                    visit((name != SEVERAL).then_some(name));
                }
            }
            let is_watched = || record.watched.iter().any(|name| name.load(SeqCst) != IDLE);
            if !is_watched() && self.stalls.numbers.remove(number) {
                self.stalls.count.fetch_sub(1, SeqCst);
                if is_watched() {
                    self.note_stalled(record);
                }
            }
        });
    }
}
