//! What a format has to provide, and where it puts what it finds.

use super::error::{Fault, Place};
use super::{ReadOptions, keys::Keys, notes::Notes, source::Source};
use crate::trace::{Event, Op};

/// Few enough that a batch stays in the processor's cache until it is used.
pub(super) const BATCH_EVENTS: usize = 1024;

pub(super) trait Decode: Send {
    /// Adds about a batch of events. Returns false once the input has ended.
    fn decode(&mut self, out: &mut Batch) -> Result<bool, Fault>;

    /// Whether keys go through [`Batch::push`] rather than being numbers already.
    fn has_text_keys(&self) -> bool {
        false
    }

    /// The length of a record, if all have the same.
    fn record_bytes(&self) -> Option<u64> {
        None
    }

    /// The trace holds one key in this many.
    fn sampled_one_in(&self) -> u32 {
        1
    }

    /// The events that a recorder lost.
    fn dropped(&self) -> u64 {
        0
    }
}

pub(super) type Opened = Result<Box<dyn Decode>, Fault>;

/// What a format starts from.
pub(super) struct Opening<'a> {
    /// Decompressed, and in UTF-8 if it was marked as something else.
    pub(super) source: Source,
    pub(super) options: &'a ReadOptions,
    pub(super) notes: &'a mut Notes,
}

#[derive(Default)]
pub(super) struct Batch {
    pub(super) events: Vec<Event>,
    /// The events at which the tenant changes, by their index.
    pub(super) tenant_switches: Vec<usize>,
    pub(super) keys: Keys,
    pub(super) notes: Notes,
    /// The line being parsed.
    pub(super) line: u64,
    /// The input holds something that events have no room for, such as times.
    pub(super) unread: Vec<String>,
}

impl Batch {
    /// Adds an event with a text key, for the caller to give a size and a cost.
    #[inline]
    pub(super) fn push(&mut self, op: Op, key: &[u8]) -> &mut Event {
        if !key.is_ascii() && str::from_utf8(key).is_err() {
            self.count("keys not in UTF-8, compared byte by byte (--encoding names a code page)");
        }
        let staged = if op == Op::Clear { 0 } else { self.keys.stage(key) };
        self.events.push_mut(Event::new(op, staged))
    }

    /// Counts the current line as one more of `what`.
    pub(super) fn count(&mut self, what: &str) {
        self.notes.count(what, Some(Place::Line(self.line)));
    }

    /// Gives the events of text keys their ids.
    pub(super) fn resolve(&mut self) {
        let ids = self.keys.resolve();
        for event in self.events.iter_mut().filter(|event| event.op != Op::Clear) {
            event.key = u64::from(ids[event.key as usize]);
        }
    }
}
