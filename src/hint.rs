//! Hints to the optimiser.

/// Marks the calling branch as rare. `std::hint::cold_path` needs a newer compiler than ours.
#[cold]
#[inline(always)]
pub(crate) fn cold_path() {}
