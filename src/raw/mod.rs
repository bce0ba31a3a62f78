//! A sharded table whose readers take no lock. All of the crate's `unsafe` is here, behind an
//! interface that safe code cannot misuse into undefined behaviour.
//!
//! Entries live in [`slots`] that never move, and a shard's [`index`] maps hashes to slot numbers.
//! Each slot is in one of five states, and only the holder of the shard's lock changes it:
//!
//! | State | Holds | Known to |
//! |---|---|---|
//! | free | nothing | the free list, or a running [`Table::trim`] |
//! | reserved | a key | two [`Reserved`] tokens |
//! | linked | an entry | exactly one cell of the index (two, for a moment, during a split) |
//! | unlinked | an entry | one [`Unlinked`] token |
//! | retired | either | the retired list |
//!
//! A reader finds a slot number in a cell, announces it in its own word (see [`readers`]), and
//! loads the cell again, both with SeqCst. A writer takes the number out of the cell, fences, and
//! reads all the announcements. One of the two comes first, so either the reader sees that the cell has
//! changed and leaves the slot alone, or the writer sees the announcement and keeps the slot
//! retired. Thus **a slot that was announced and then seen in a cell keeps its entry until the
//! announcement ends**. Everything else here rests on that. A slot that is announced under the
//! lock needs no second look.
//!
//! The index itself is freed only with the table, so probing needs no announcement and a miss
//! needs no fence.
#![allow(unsafe_code)]

mod bitmap;
mod bucket;
mod directory;
mod header;
mod index;
mod pointers;
mod readers;
mod refs;
mod scoped;
mod shard;
mod slots;
mod table;
mod tags;
#[cfg(test)]
mod tests;
mod thread_id;
mod trim;
mod walk;
mod writer;

pub(crate) use directory::Directory;
pub(crate) use readers::{Counter, Reader};
pub(crate) use refs::{EntryRef, KeyRef, Reserved, Unlinked};
pub(crate) use scoped::Scoped;
pub(crate) use shard::{Probed, Shard};
pub(crate) use slots::{Headers, prefetch};
pub(crate) use table::Table;
pub(crate) use walk::{Step, Walk};
pub(crate) use writer::{Garbage, Writer};

/// Under loom and the fuzzer every structure is tiny, so that a few entries make it grow.
const TINY: bool = cfg!(any(farsight_loom, fuzzing));
