//! The replacement policies: safe code over slot numbers, which knows no keys or values.

mod eviction;

pub(crate) use eviction::{Eviction, HASH_BITS, OnHit, Slot, Slots};

/// Decides which entry leaves when the cache is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Evicts the first entry under the hand that was not hit since the hand last passed.
    #[default]
    Clock,
}
