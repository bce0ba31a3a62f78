//! How seldom the evicted entries of one weight class are asked for again.

use super::classes::Queue;

/// How many evictions the assumption about a queue counts for, so that a few change little.
const ASSUMED_EVICTIONS: f32 = 16.0;

/// By queue: how many entries were evicted, and how many of those came back.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Returns {
    evicted: [u32; 2],
    returned: [u32; 2],
}

impl Returns {
    #[inline(always)]
    pub fn count_eviction(&mut self, queue: Queue) {
        self.evicted[queue as usize] += 1;
    }

    pub fn count_return(&mut self, queue: Queue) {
        self.returned[queue as usize] += 1;
    }

    pub fn add(&mut self, other: Self) {
        for queue in 0..2 {
            self.evicted[queue] = self.evicted[queue].saturating_add(other.evicted[queue]);
            self.returned[queue] = self.returned[queue].saturating_add(other.returned[queue]);
        }
    }

    pub fn halve(&mut self) {
        self.evicted.iter_mut().chain(&mut self.returned).for_each(|count| *count /= 2);
    }

    /// Evictions from the main queue for each return, at least 1. Until there have been some, the
    /// small queue's stand in for them; it cannot have the last word, as a scan would.
    pub fn rarity(&self) -> f32 {
        let chance = |queue: Queue, assumed: f32| {
            let returned = self.returned[queue as usize] as f32 + ASSUMED_EVICTIONS * assumed;
            (returned / (self.evicted[queue as usize] as f32 + ASSUMED_EVICTIONS)).min(1.0)
        };
        1.0 / chance(Queue::Main, chance(Queue::Small, 1.0))
    }
}
