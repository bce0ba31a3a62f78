//! The containers that policies are made of. All grow a page at a time, so no call copies a shard.

mod buckets;
mod list;
mod ring;

pub(super) use buckets::Buckets;
pub(super) use list::{List, Nodes};
pub(super) use ring::Ring;

use super::Slot;

/// Stands where there is no entry.
const NONE: Slot = Slot::MAX;
