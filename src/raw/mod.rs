//! A sharded table whose readers take no lock. All of the crate's `unsafe` is here, behind an
//! interface that safe code cannot misuse into undefined behaviour.
//!
//! Entries live in [`slots`] that never move, and a shard's [`index`] maps hashes to slot numbers.
//! Each slot is in one of four states, and only the holder of the shard's lock changes it:
//!
//! | State | Holds an entry | Known to |
//! |---|---|---|
//! | free | no | the free list |
//! | linked | yes | exactly one cell of the index (two, for a moment, during a split) |
//! | unlinked | yes | one [`Unlinked`] token |
//! | retired | yes | the retired list |
//!
//! A reader finds a slot number in a cell, announces it in its own word (see [`readers`]), fences,
//! and loads the cell again. A writer takes the number out of the cell, fences, and reads all the
//! announcements. One of the two fences comes first, so either the reader sees that the cell has
//! changed and leaves the slot alone, or the writer sees the announcement and keeps the slot
//! retired. Thus **a slot that was announced and then seen in a cell keeps its entry until the
//! announcement ends**. Everything else here rests on that.
//!
//! The index itself is freed only with the table, so probing needs no announcement and a miss
//! needs no fence.
#![allow(unsafe_code)]

mod bucket;
mod directory;
mod index;
mod readers;
mod slots;
mod table;
mod tags;
mod thread_id;
mod walk;
mod writer;

pub(crate) use directory::{Directory, Run};
pub(crate) use readers::{Counter, Reader};
pub(crate) use slots::{Headers, prefetch};
pub(crate) use table::{Glance, Pinned, Table};
pub(crate) use walk::{Step, Walk};
pub(crate) use writer::{Unlinked, Writer};

/// Under loom and the fuzzer every structure is tiny, so that a few entries make it grow.
const TINY: bool = cfg!(any(farsight_loom, fuzzing));
