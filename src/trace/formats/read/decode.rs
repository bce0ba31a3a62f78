//! What a format has to provide, and where it puts what it finds.

use super::error::{Fault, Place};
use super::{ReadOptions, keys::Keys, notes::Notes, source::Source};
use crate::trace::{Event, Op};

/// Few enough that a batch stays in the processor's cache until it is used.
pub(crate) const BATCH_EVENTS: usize = 1024;

pub(crate) trait Decode: Send {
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

pub(crate) type Opened = Result<Box<dyn Decode>, Fault>;

/// What a format starts from.
pub(crate) struct Opening<'a> {
    /// Decompressed, and in UTF-8 if it was marked as something else.
    pub(crate) source: Source,
    pub(crate) options: &'a ReadOptions,
    pub(crate) notes: &'a mut Notes,
}

#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) events: Vec<Event>,
    /// The events at which the tenant changes, by their index.
    pub(crate) tenant_switches: Vec<usize>,
    pub(crate) keys: Keys,
    pub(crate) notes: Notes,
    /// The line being parsed.
    pub(crate) line: u64,
    /// The events before this one have their ids.
    resolved: usize,
}

impl Batch {
    /// Adds an event with a text key, for the caller to give a size and a cost.
    #[inline]
    pub(crate) fn push(&mut self, op: Op, key: &[u8]) -> &mut Event {
        if !key.is_ascii() && str::from_utf8(key).is_err() {
            self.count("keys not in UTF-8, compared byte by byte (--encoding names a code page)");
        }
        self.push_bytes(op, key)
    }

    /// As [`push`](Self::push), where a key need not be text.
    #[inline]
    pub(crate) fn push_bytes(&mut self, op: Op, key: &[u8]) -> &mut Event {
        let staged = if op == Op::Clear { 0 } else { self.keys.stage(key) };
        self.events.push_mut(Event::new(op, staged))
    }

    /// Adds a removal of every key so far that starts with `prefix`.
    pub(crate) fn remove_keys_from(&mut self, prefix: &[u8]) {
        self.resolve();
        let matches = |&id: &u64| self.keys.text(id).is_some_and(|key| key.starts_with(prefix));
        self.events
            .extend((0..self.keys.len()).filter(matches).map(|id| Event::new(Op::Remove, id)));
        self.resolved = self.events.len();
    }

    pub(crate) fn clear(&mut self) {
        self.events.clear();
        self.tenant_switches.clear();
        self.resolved = 0;
    }

    /// Counts the current line as one more of `what`.
    pub(crate) fn count(&mut self, what: &str) {
        self.notes.count(what, Some(Place::Line(self.line)));
    }

    /// Gives the events of text keys their ids.
    pub(crate) fn resolve(&mut self) {
        let ids = self.keys.resolve();
        for event in self.events[self.resolved..].iter_mut().filter(|event| event.op != Op::Clear) {
            event.key = u64::from(ids[event.key as usize]);
        }
        self.resolved = self.events.len();
    }
}
