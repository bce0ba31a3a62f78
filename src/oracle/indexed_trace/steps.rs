//! A trace's steps, column by column, and their next uses.

use super::times::Times;
use super::{Column, LOOKAHEAD};
use crate::oracle::positions::Marks;
use crate::raw::prefetch;

/// The position of a next use that never comes.
pub(in crate::oracle) const NEVER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::oracle) enum Step {
    /// A request that inserts its key if it misses.
    Read,
    /// A request that inserts nothing.
    Miss,
    /// Inserts what an earlier `Miss` went to fetch, unless it is there.
    Fill,
    Write,
    Remove,
    Clear,
}

impl Step {
    #[inline]
    pub fn is_request(self) -> bool {
        matches!(self, Self::Read | Self::Miss)
    }

    /// Whether the key is in the cache afterwards, whatever came before.
    #[inline]
    pub fn admits(self) -> bool {
        matches!(self, Self::Read | Self::Fill | Self::Write)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Steps {
    pub ids: Vec<u32>,
    /// Empty while every step is a `Read`.
    pub kinds: Vec<Step>,
    /// 0 if unknown.
    pub sizes: Column,
    /// The cost plus one, or 0 if unknown.
    pub costs: Column,
    pub times: Option<Times>,
}

impl Steps {
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    #[inline]
    pub fn kind(&self, position: usize) -> Step {
        self.kinds.get(position).copied().unwrap_or(Step::Read)
    }

    #[inline]
    pub fn push(&mut self, step: Step, id: u32, size: u64, cost: u64) {
        if step != Step::Read || !self.kinds.is_empty() {
            self.kinds.resize(self.ids.len(), Step::Read);
            self.kinds.push(step);
        }
        self.ids.push(id);
        self.sizes.push(size);
        self.costs.push(cost);
    }

    /// Adds reads of unknown cost, a column at a time.
    pub fn push_reads(&mut self, ids: &[u32], sizes: impl ExactSizeIterator<Item = u64> + Clone) {
        self.ids.extend_from_slice(ids);
        if !self.kinds.is_empty() {
            self.kinds.resize(self.ids.len(), Step::Read);
        }
        self.sizes.extend(sizes);
        self.costs.extend(std::iter::repeat_n(0, ids.len()));
    }

    pub fn shrink(&mut self) {
        if self.kinds.iter().all(|&step| step == Step::Read) {
            self.kinds.clear();
        }
        self.kinds.shrink_to_fit();
        self.ids.shrink_to_fit();
        self.sizes.shrink();
        self.costs.shrink();
        self.times.iter_mut().for_each(Times::shrink);
    }

    #[cfg(feature = "formats")]
    pub fn bytes(&self) -> usize {
        let times = self.times.as_ref().map_or(0, Times::bytes);
        4 * self.len() + self.kinds.len() + self.sizes.bytes() + self.costs.bytes() + times
    }

    /// For each step, the next request that the value it leaves in the cache could serve.
    pub fn next_uses(&self, keys: usize) -> Vec<u32> {
        let mut next = vec![0; self.len()];
        let mut upcoming = vec![NEVER; keys];
        let mut next_clear = NEVER;
        for (position, (next, &id)) in next.iter_mut().zip(&self.ids).enumerate().rev() {
            let ahead = self.ids[position.saturating_sub(LOOKAHEAD)];
            prefetch(upcoming.as_ptr().wrapping_add(ahead as usize));
            let step = self.kind(position);
            *next = NEVER;
            if step == Step::Clear {
                next_clear = position as u32;
                continue;
            }
            // A fill brings the value back for nothing, so no older copy is worth keeping for later.
            let own = if step.is_request() { position as u32 } else { NEVER };
            let later = std::mem::replace(&mut upcoming[id as usize], own);
            if later < next_clear && step != Step::Remove {
                *next = later;
            }
        }
        if self.kinds.contains(&Step::Miss) {
            self.unlink_misses_without_a_value(&mut next);
        }
        next
    }

    /// Lookups of a key that nothing has inserted miss in any cache, however often they repeat.
    fn unlink_misses_without_a_value(&self, next: &mut [u32]) {
        let mut has_value = Marks::new(next.len());
        for (position, next) in next.iter_mut().enumerate() {
            if self.kind(position) == Step::Miss && !has_value.contains(position) {
                *next = NEVER;
            } else if *next != NEVER {
                has_value.insert(*next as usize);
            }
        }
    }
}
