//! Finds each entry's place under a policy of lists, while the shard's lock is released between steps.
//!
//! Only neighbours know their order, and any entry may move or leave meanwhile. So the walk goes on
//! from the last two that it saw which are neighbours still.

use super::{Eviction, Heat, Slot};

#[derive(Default)]
pub(crate) struct ListWalk {
    /// From the hottest on.
    trail: Vec<Slot>,
    steps: usize,
}

pub(crate) struct Places {
    /// By slot, from 1 for the hottest. 0 if it was not seen.
    depths: Vec<u32>,
    len: u32,
}

impl ListWalk {
    /// So that the steps, which are taken under the lock, copy nothing.
    pub(crate) fn reserve(&mut self, steps: usize) {
        self.trail.reserve(steps);
    }

    /// Takes up to `steps` further steps in a shard of `len` entries. Says whether any are left.
    pub(crate) fn advance(&mut self, policy: &impl Eviction, len: usize, steps: usize) -> bool {
        for _ in 0..steps {
            self.steps += 1;
            // So that it ends, however the entries move.
            if self.steps > 4 * len + steps {
                return false;
            }
            let Some((&last, before)) = self.trail.split_last() else {
                self.trail.extend(policy.next_colder(None));
                if self.trail.is_empty() {
                    return false;
                }
                continue;
            };
            let is_in_place =
                before.last().is_none_or(|&it| policy.next_colder(Some(it)) == Some(last));
            match policy.next_colder(Some(last)) {
                Some(next) if is_in_place => self.trail.push(next),
                None if is_in_place && (!before.is_empty() || len == 1) => return false,
                _ => _ = self.trail.pop(),
            }
        }
        true
    }

    pub(crate) fn places(self) -> Places {
        let slots = self.trail.iter().max().map_or(0, |&slot| slot as usize + 1);
        let mut depths = vec![0; slots];
        let mut len = 0;
        for slot in self.trail {
            if depths[slot as usize] == 0 {
                len += 1;
                depths[slot as usize] = len;
            }
        }
        Places { depths, len }
    }
}

impl Places {
    /// Adds an entry's place to its heat. One that the walk missed has just been used.
    pub(crate) fn refine(&self, heat: Heat, slot: Slot) -> Heat {
        let depth = self.depths.get(slot as usize).copied().unwrap_or(0);
        if self.len == 0 {
            return heat;
        }
        Heat { place: (0.5 - f64::from(depth)) / f64::from(self.len), ..heat }
    }
}
