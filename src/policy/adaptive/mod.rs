//! The default policy: a small queue on probation, a main CLOCK, and ghosts of evicted keys.
//!
//! A newcomer enters the small queue. If it is hit there it moves on to the main queue; if not, it
//! is evicted and leaves a ghost, so a scan never reaches the main queue. A key that comes back
//! goes straight to the main queue only if it was away for less time than that queue's next victim
//! has been idle. This is the test of LIRS (Jiang and Zhang, 2002): in a loop longer than the
//! shard no key passes it, so the part of the loop that is held stays and keeps hitting.
//!
//! The ghosts also set the small queue's share. A key that returns just after its eviction would
//! have been a hit had its queue been a little longer, so that queue grows. With a large share the
//! policy acts like LRU, and with a small one like LIRS.

mod ghosts;
mod time;

use self::ghosts::Ghosts;
use self::time::{Stamp, Time, WHOLE};
use super::store::Ring;
use super::{Eviction, OnHit, Slot, Slots};

/// Laps of the main queue that hits can earn. More would make a stale working set slow to leave.
const MAX_USES: u8 = 2;
/// The least share of either queue, so that each goes on producing evidence.
const MIN_SHARE: u32 = WHOLE / 256;
/// A small queue beyond this share shows that keys come and go. Old hits then earn only one lap, or
/// dead entries would outlast the live ones that were promoted after them.
const RECENCY_SHARE: u32 = WHOLE / 4;
/// A key "just" left if its queue has moved on by less than this. Any wider, and a loop somewhat
/// longer than the shard would grow the small queue without ever hitting in it.
const NEAR_MISS: u32 = WHOLE / 16;
/// How often [`Adaptive::review`] runs.
const REVIEW_PERIOD: u32 = WHOLE / 8;
/// The most entries that one eviction spares.
const LONGEST_SWEEP: u32 = 2048;

// In the order of how often the fields are written, so that an insert dirties few cache lines.
#[repr(C)]
pub(crate) struct Adaptive {
    small_weight: u64,
    /// Counts inserts.
    now: Time,
    /// Reviews left until the shard counts as filling. Each eviction winds it up.
    pressure: u8,
    /// Reviews in a row that found the ghost table too large or too small.
    misfits: u8,
    /// Both queues are in the order of their stamps: when an entry joined or last went round.
    small: Ring<Stamp, false>,
    main: Ring<Stamp, true>,
    main_weight: u64,
    /// Counts evictions from the main queue.
    main_evictions: Time,
    /// The part of the weight, out of `WHOLE`, that the small queue should have.
    small_share: u32,
    /// That share as a weight, at least 1.
    small_target: u64,
    /// One entry's part of `WHOLE`, as of the last review.
    step: u32,
    /// With fewer entries than this, the next review cannot wait.
    low_water: u32,
    /// The most inserts after an entry's own during which its hits count as one burst.
    longest_burst: u32,
    /// A ghost of the small queue keeps its entry's stamp. One of the main queue was idle too long
    /// to pass the test anyway, and has a stamp of `main_evictions` instead.
    ghosts: Ghosts,
}

impl Default for Adaptive {
    fn default() -> Self {
        Self {
            small_weight: 0,
            now: Time::default(),
            pressure: 0,
            misfits: 0,
            small: Ring::default(),
            main: Ring::default(),
            main_weight: 0,
            main_evictions: Time::default(),
            small_share: MIN_SHARE,
            small_target: 1,
            step: WHOLE,
            low_water: 0,
            longest_burst: 0,
            ghosts: Ghosts::default(),
        }
    }
}

impl Adaptive {
    #[inline]
    fn len(&self) -> u32 {
        self.small.len() + self.main.len()
    }

    #[inline(always)]
    fn enter_small(&mut self, slots: &impl Slots, slot: Slot, left_main: bool) {
        self.small_weight += slots.weight(slot);
        self.small.push(slots, slot, self.now.stamp(left_main));
        self.forget_burst(slots);
        if self.pressure == 0 {
            self.spill_into_main(slots);
        }
    }

    #[inline]
    fn enter_main(&mut self, slots: &impl Slots, slot: Slot, stamp: Stamp) {
        self.main_weight += slots.weight(slot);
        self.main.push(slots, slot, stamp);
    }

    #[inline(never)]
    fn readmit(&mut self, slots: &impl Slots, slot: Slot, ghost: Stamp) {
        if self.judge_return(ghost) {
            self.enter_main(slots, slot, self.now.stamp(false));
        } else {
            self.enter_small(slots, slot, ghost.left_main());
        }
    }

    /// Learns from a key's return, and says whether it goes straight to the main queue.
    #[inline]
    fn judge_return(&mut self, ghost: Stamp) -> bool {
        if ghost.left_main() {
            if self.main_evictions.since(ghost) < NEAR_MISS {
                self.set_small_share(self.small_share.saturating_sub(3 * self.step));
            }
            return false;
        }
        let away = self.now.since(ghost);
        let probation = self.small.front().map_or(0, |(_, stamp)| self.now.since(stamp));
        let passes = self.main.front().is_none_or(|(_, stamp)| away < self.now.since(stamp));
        if away.saturating_sub(probation) < NEAR_MISS {
            self.set_small_share(self.small_share + 3 * self.step);
        } else if passes && away < WHOLE {
            // Weaker evidence, but the only sign that whole working sets are replacing each other.
            self.set_small_share(self.small_share + self.step / 8);
        }
        passes
    }

    fn set_small_share(&mut self, share: u32) {
        self.small_share = share.clamp(MIN_SHARE, WHOLE - MIN_SHARE);
        let target =
            u128::from(self.small_weight + self.main_weight) * u128::from(self.small_share);
        self.small_target = (target / u128::from(WHOLE)) as u64 + 1;
    }

    /// Forgets the hits of the entry that is just ceasing to be new: a burst is no proof of reuse.
    #[inline(always)]
    fn forget_burst(&self, slots: &impl Slots) {
        let newer = (self.small.len() / 8 * 3).min(self.longest_burst) + 1;
        if let Some(slot) = self.small.before_newest(newer)
            && slots.uses(slot) > 0
        {
            slots.set_uses(slot, 0);
        }
    }

    /// While there is room nothing needs to prove itself, and what is kept in the main queue now
    /// is what a loop will hit later. Two at a time, to work off a backlog.
    #[inline(never)]
    fn spill_into_main(&mut self, slots: &impl Slots) {
        for _ in 0..2 {
            let Some((slot, stamp)) = self.small.front() else { return };
            let rest = self.small_weight - slots.weight(slot);
            if rest < self.small_target {
                return;
            }
            self.small.pop(slots);
            self.small_weight = rest;
            self.enter_main(slots, slot, stamp);
        }
    }

    /// The slow upkeep: lets old evidence fade, and follows the number of entries.
    #[cold]
    #[inline(never)]
    fn review(&mut self) {
        self.set_small_share(self.small_share - self.small_share / 256);
        self.pressure = self.pressure.saturating_sub(1);
        let len = self.len();
        self.step = (WHOLE / len.max(1)).max(1);
        self.low_water = len / 2;
        self.longest_burst = len / 24;

        // Resizing loses the ghosts, so it waits a turnover in case the change is passing.
        let (have, need) = (self.ghosts.entries(), u64::from(len));
        let fits = have == 0 || have.abs_diff(need) <= need / 4 + 8;
        self.misfits = if fits { 0 } else { self.misfits + 1 };
        if u32::from(self.misfits) > WHOLE / REVIEW_PERIOD || have > 4 * need + 8 {
            self.ghosts = Ghosts::default();
            self.misfits = 0;
        }
    }

    #[inline(always)]
    fn review_if_halved(&mut self) {
        if self.len() < self.low_water {
            self.review();
        }
    }

    /// Takes the small queue's oldest entry, if that queue is the one to give way.
    #[inline(always)]
    fn pop_small(&mut self, slots: &impl Slots) -> Option<(Slot, Stamp)> {
        if self.small_weight < self.small_target && self.main.len() > 0 {
            return None;
        }
        let (slot, stamp) = self.small.pop(slots)?;
        self.small_weight -= slots.weight(slot);
        Some((slot, stamp))
    }

    /// Finds a victim and its ghost's stamp, starting with what [`Self::pop_small`] gave.
    #[inline(never)]
    fn sweep(
        &mut self,
        slots: &impl Slots,
        mut of_small: Option<(Slot, Stamp)>,
    ) -> Option<(Slot, Stamp)> {
        let now = self.now.stamp(false);
        let mut chances = LONGEST_SWEEP;
        loop {
            if let Some((slot, stamp)) = of_small {
                if chances > 0 && slots.uses(slot) > 0 {
                    slots.set_uses(slot, 0);
                    self.enter_main(slots, slot, now);
                } else if chances > 0 && stamp.left_main() {
                    // It has proved itself before, so its probation is twice as long.
                    self.small_weight += slots.weight(slot);
                    self.small.push(slots, slot, now);
                } else {
                    return Some((slot, stamp.time_only()));
                }
            } else {
                let (slot, _) = self.main.pop(slots)?;
                let uses = slots.uses(slot);
                if chances == 0 || uses == 0 {
                    self.main_weight -= slots.weight(slot);
                    self.main_evictions.advance(self.step, REVIEW_PERIOD);
                    return Some((slot, self.main_evictions.stamp(true)));
                }
                slots.set_uses(slot, if self.small_share > RECENCY_SHARE { 0 } else { uses - 1 });
                self.main.push(slots, slot, now);
            }
            chances -= 1;
            of_small = self.pop_small(slots);
        }
    }
}

impl Eviction for Adaptive {
    fn on_hit(&self) -> OnHit {
        OnHit::CountTo(MAX_USES)
    }

    #[inline(always)]
    fn expect(&self, hash: u32) {
        self.ghosts.prefetch(hash);
    }

    #[inline(always)]
    fn admit(&mut self, slots: &impl Slots, slot: Slot, _cost: Option<u64>) {
        match self.ghosts.find(slots.hash(slot)) {
            Some(ghost) => self.readmit(slots, slot, Stamp(ghost)),
            None => self.enter_small(slots, slot, false),
        }
        if self.now.advance(self.step, REVIEW_PERIOD) {
            self.review();
        }
    }

    #[inline(always)]
    fn replace(&mut self, slots: &impl Slots, old: Slot, new: Slot, _cost: Option<u64>) {
        let (before, after) = (slots.weight(old), slots.weight(new));
        let weight = if self.small.owns(slots.link(new)) {
            self.small.replace(slots, new);
            &mut self.small_weight
        } else {
            self.main.replace(slots, new);
            &mut self.main_weight
        };
        if before != after {
            *weight = *weight - before + after;
        }
        let uses = slots.uses(new);
        if uses < MAX_USES {
            slots.set_uses(new, uses + 1);
        }
    }

    fn remove(&mut self, slots: &impl Slots, slot: Slot) {
        let weight = slots.weight(slot);
        if self.small.owns(slots.link(slot)) {
            self.small.remove(slots, slot);
            self.small_weight -= weight;
        } else {
            self.main.remove(slots, slot);
            self.main_weight -= weight;
        }
        self.review_if_halved();
    }

    #[inline(always)]
    fn evict(&mut self, slots: &impl Slots) -> Option<Slot> {
        let (victim, ghost) = match self.pop_small(slots) {
            Some((slot, stamp)) if slots.uses(slot) == 0 && !stamp.left_main() => (slot, stamp),
            of_small => self.sweep(slots, of_small)?,
        };
        self.ghosts.add(slots.hash(victim), ghost.0, || self.small.len() + self.main.len() + 1);
        self.review_if_halved();
        self.pressure = 2;
        // The likely next victim's two lines can arrive while other shards are served.
        if let Some((next, _)) = self.small.front() {
            let hash = slots.hash(next);
            self.ghosts.prefetch(hash);
            slots.prefetch_removal(hash);
        }
        Some(victim)
    }

    #[cfg(any(test, fuzzing))]
    fn validate(&self, slots: &impl Slots) -> Vec<Slot> {
        let weigh = |held: &[Slot]| held.iter().map(|&slot| slots.weight(slot)).sum::<u64>();
        let mut held = self.small.validate(slots);
        assert_eq!(weigh(&held), self.small_weight);
        held.extend(self.main.validate(slots));
        assert_eq!(weigh(&held), self.small_weight + self.main_weight);
        assert!((MIN_SHARE..WHOLE).contains(&self.small_share));
        assert!(self.ghosts.entries() as usize <= 8 * held.len() + 32, "ghosts outlive a shrink");
        held
    }
}
