//! The `farsight` file format. docs/recording.md has the layout.
//!
//! A block's header has a checksum of its own, so that a damaged length is never taken for a file
//! cut short, and a last, empty block tells a finished file from one cut between two blocks.

mod decode;
mod encode;
#[cfg(test)]
mod tests;

pub(crate) use decode::Decoder;
pub(crate) use encode::Encoder;

use crate::trace::{Event, Op};

/// The first bytes of every file. The high bit and the line ends expose a copy made as text.
pub(crate) const MAGIC: [u8; 12] = *b"\x89farsight\r\n\0";
const VERSION: u32 = 1;
const FILE_HEADER_LEN: usize = 24;
const BLOCK_HEADER_LEN: usize = 24;
/// The most that a block may hold, which bounds the memory of a reader.
const MAX_BLOCK_LEN: usize = 1 << 16;
/// A tag, a key and two numbers of ten bytes.
const MAX_EVENT_LEN: usize = 29;

const OP_MASK: u8 = 0b111;
const HAS_SIZE: u8 = 1 << 3;
const HAS_COST: u8 = 1 << 4;

/// One byte for an event's operation and for which of its numbers are known.
#[inline]
pub(super) fn tag(event: &Event) -> u8 {
    let op = match event.op {
        Op::Read => 0,
        Op::Miss => 1,
        Op::Write => 2,
        Op::Remove => 3,
        Op::Clear => 4,
    };
    op | event.size.map_or(0, |_| HAS_SIZE) | event.cost.map_or(0, |_| HAS_COST)
}

/// The event that `tag` stands for, with 0 for each number that is known.
#[inline]
pub(super) fn untag(tag: u8, key: u64) -> Option<Event> {
    if tag & !(OP_MASK | HAS_SIZE | HAS_COST) != 0 {
        return None;
    }
    let op =
        *[Op::Read, Op::Miss, Op::Write, Op::Remove, Op::Clear].get(usize::from(tag & OP_MASK))?;
    let known = |flag| (tag & flag != 0).then_some(0);
    Some(Event { op, key, size: known(HAS_SIZE), cost: known(HAS_COST) })
}
