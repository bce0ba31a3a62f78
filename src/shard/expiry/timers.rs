//! Finds a shard's expired entries without looking at the others.
//!
//! Slots are taken in groups of eight neighbours. Each group has a bound: none of its entries
//! expires before that. A tree keeps the lowest bound of every eight groups, of every eight of
//! those, and so on. A new timer seldom lowers a bound, and one that is cancelled or renewed leaves
//! it as it is; so both cost next to nothing, and the group is examined once in vain.

use crate::clock::NEVER;
use crate::policy::Slot;

const WIDTH: usize = 8;

pub(in crate::shard) struct Timers {
    earliest: u64,
    /// For each group, a bit for each slot that has a timer.
    members: Vec<u8>,
    /// The groups' bounds first. The last level has one node.
    levels: Vec<Vec<[u64; WIDTH]>>,
    /// Steps that nested writes have left to others.
    pub(super) owed: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Group {
    number: usize,
    members: u8,
}

impl Group {
    pub(super) fn slots(self) -> impl Iterator<Item = Slot> {
        let places = (0..WIDTH).filter(move |place| self.members >> place & 1 == 1);
        places.map(move |place| (self.number * WIDTH + place) as Slot)
    }
}

impl Default for Timers {
    fn default() -> Self {
        Self { earliest: NEVER, members: Vec::new(), levels: Vec::new(), owed: 0 }
    }
}

impl Timers {
    /// No timer's deadline is earlier than this.
    #[inline(always)]
    pub(super) fn earliest(&self) -> u64 {
        self.earliest
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, slot: Slot) {
        if let Some(bounds) = self.levels.first() {
            crate::raw::prefetch(bounds.as_ptr().wrapping_add(slot as usize / WIDTH / WIDTH));
        }
    }

    /// Says whether that has lowered [`Self::earliest`].
    #[inline(always)]
    pub(super) fn schedule(&mut self, slot: Slot, deadline: u64) -> bool {
        let mut at = slot as usize / WIDTH;
        if at >= self.members.len() {
            self.grow(at + 1);
        }
        self.members[at] |= 1 << (slot as usize % WIDTH);
        for level in &mut self.levels {
            let bound = &mut level[at / WIDTH][at % WIDTH];
            if *bound <= deadline {
                return false;
            }
            (*bound, at) = (deadline, at / WIDTH);
        }
        let is_earliest = deadline < self.earliest;
        self.earliest = self.earliest.min(deadline);
        is_earliest
    }

    /// Does nothing if the slot has no timer.
    #[inline(always)]
    pub(in crate::shard) fn cancel(&mut self, slot: Slot) {
        if let Some(members) = self.members.get_mut(slot as usize / WIDTH) {
            *members &= !(1 << (slot as usize % WIDTH));
        }
    }

    /// The group with the lowest bound, if that has come. It stays so until [`Self::set_bound`].
    pub(super) fn due(&self, now: u64) -> Option<Group> {
        if now < self.earliest {
            return None;
        }
        let number = self.levels.iter().rev().fold(0, |node, level| {
            let lowest = level[node].iter().position(|&bound| bound == self.earliest);
            node * WIDTH + lowest.expect("a bound is the lowest of those below it")
        });
        Some(Group { number, members: self.members[number] })
    }

    pub(super) fn set_bound(&mut self, group: Group, mut bound: u64) {
        let mut at = group.number;
        for level in &mut self.levels {
            let node = &mut level[at / WIDTH];
            node[at % WIDTH] = bound;
            (bound, at) = (node.iter().copied().fold(NEVER, u64::min), at / WIDTH);
        }
        self.earliest = bound;
    }

    #[cold]
    fn grow(&mut self, groups: usize) {
        let mut nodes = (groups + groups / 8).div_ceil(WIDTH);
        self.members.reserve_exact(nodes * WIDTH - self.members.len());
        self.members.resize(nodes * WIDTH, 0);
        for depth in 0.. {
            if depth == self.levels.len() {
                let mut top = [NEVER; WIDTH];
                top[0] = self.earliest;
                self.levels.push(vec![top]);
            }
            let level = &mut self.levels[depth];
            level.reserve_exact(nodes - level.len());
            level.resize(nodes, [NEVER; WIDTH]);
            if nodes == 1 {
                return;
            }
            nodes = nodes.div_ceil(WIDTH);
        }
    }

    /// Asserts the tree's order, and lists the slots that have a timer, each with its group's bound.
    #[cfg(any(test, fuzzing))]
    pub(super) fn validate(&self) -> Vec<(Slot, u64)> {
        let root = [self.earliest];
        let above = self.levels.iter().skip(1).map(|level| level.as_flattened()).chain([&root[..]]);
        for (level, above) in self.levels.iter().zip(above) {
            assert!(level.iter().zip(above).all(|(node, bound)| node.iter().min() == Some(bound)));
        }
        let groups = self.members.iter().enumerate();
        let slots = groups.flat_map(|(number, &members)| Group { number, members }.slots());
        slots.map(|slot| (slot, self.levels[0].as_flattened()[slot as usize / WIDTH])).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_due_timer_is_found_and_no_more_groups_are_examined_than_timers_were_set() {
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut timers, mut deadlines, mut now) = (Timers::default(), BTreeMap::new(), 0u64);
            let mut unexamined = 0u32;
            for step in 0..500 {
                let slot = random.u32(..=step * seed as u32 / 4);
                let span = random.u64(..) >> random.u32(seed as u32 + 10..64);
                timers.cancel(slot);
                deadlines.remove(&slot);
                if random.u8(..4) == 0 {
                    now += span;
                } else {
                    timers.schedule(slot, now + span);
                    deadlines.insert(slot, now + span);
                    unexamined += 1;
                }
                while let Some(group) = timers.due(now) {
                    unexamined = unexamined.checked_sub(1).unwrap();
                    for slot in group.slots() {
                        if deadlines[&slot] <= now {
                            timers.cancel(slot);
                            deadlines.remove(&slot);
                        }
                    }
                    let left = group.slots().filter_map(|slot| deadlines.get(&slot));
                    timers.set_bound(group, left.copied().fold(NEVER, u64::min));
                }
                assert!(deadlines.values().all(|&deadline| deadline > now));
                let bounds = timers.validate();
                assert!(bounds.iter().map(|(slot, _)| slot).eq(deadlines.keys()));
                assert!(bounds.iter().all(|(slot, bound)| *bound <= deadlines[slot]));
            }
        }
    }
}
