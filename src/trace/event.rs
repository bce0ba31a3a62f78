//! One thing that a cache was asked to do.

/// What was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Op {
    /// A lookup. If it misses in a replay, the key is fetched and inserted.
    Read,
    /// A lookup that missed in the recorded cache. It inserts nothing by itself: if the caller
    /// went on to fetch the value, a [`Write`](Op::Write) of the key follows.
    Miss,
    /// An insert or an overwrite.
    Write,
    /// The key was removed, or it expired.
    Remove,
    /// Every key was removed.
    Clear,
}

/// One step of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// What was asked.
    pub op: Op,
    /// The key, or a number that stands for it.
    pub key: u64,
    /// The value's size or weight, if known.
    pub size: Option<u64>,
    /// What fetching the value costs, if known. A live cache records nanoseconds.
    pub cost: Option<u64>,
}

impl Event {
    /// An event of unknown size and cost.
    pub fn new(op: Op, key: u64) -> Self {
        Self { op, key, size: None, cost: None }
    }
}
