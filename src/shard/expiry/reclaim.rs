//! Takes out expired entries: a few with every write, and as many as a newcomer needs room for.

use crate::RemovalCause;
use crate::clock::NEVER;
use crate::policy::Slot;
use crate::shard::locked::Locked;
use crate::shard::{Engine, Removals};

/// Groups of timers that every write examines if they are due. A write gives rise to at most one
/// examination, so reclaiming outruns inserting.
const GROUPS_PER_WRITE: u32 = 4;

/// Groups per hold of a lock.
const GROUP_BATCH: u32 = 32;

/// The most that one write does for nested ones, which must not reclaim: see
/// [`Locked::expire_in_passing`].
const MOST_OWED_PER_WRITE: u32 = 256;

/// One write in this many also sees to another shard's timers, in case nobody writes there.
const HELP_EVERY: u32 = if cfg!(fuzzing) { 2 } else { 8 };

impl<'a, K, V> Locked<'a, K, V> {
    #[inline(always)]
    fn has_due_timers(&self) -> bool {
        self.state().timers.as_ref().is_some_and(|timers| timers.earliest() <= self.now)
    }

    /// Examines the next due group, if there is one, and says whether it took anything out.
    fn expire_group(&mut self, spared: Option<Slot>, to: &mut Removals<'a, K, V>) -> Option<bool> {
        let group = self.state().timers.as_ref()?.due(self.now)?;
        let (mut bound, mut found) = (NEVER, false);
        for slot in group.slots() {
            match self.times(slot).and_then(|times| times.deadline(self.now)) {
                Some(deadline) => bound = bound.min(deadline),
                // Its writer counts on it. An update that writes nothing sets the timer again.
                None if Some(slot) == spared || self.is_being_updated(slot) => {
                    bound = bound.min(self.now + 1);
                }
                None => {
                    self.remove(slot, RemovalCause::Expired, to);
                    found = true;
                }
            }
        }
        self.state_mut().timers.as_mut()?.set_bound(group, bound);
        Some(found)
    }

    /// Examines due groups for as long as `go_on` says, given whether the last was fruitful.
    fn expire_while(
        &mut self,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
        mut go_on: impl FnMut(&Self, bool) -> bool,
    ) {
        while self.expire_group(spared, removals).is_some_and(|found| go_on(self, found)) {}
        let earliest = self.state().timers.as_ref().map_or(NEVER, |timers| timers.earliest());
        self.engine.expiry.due.set(self.shard, earliest);
    }

    fn expire_groups(
        &mut self,
        mut groups: u32,
        spared: Option<Slot>,
        to: &mut Removals<'a, K, V>,
    ) {
        self.expire_while(spared, to, |_, _| {
            groups -= 1;
            groups > 0
        });
    }

    /// Says whether more may be due.
    pub(in crate::shard) fn expire_batch(&mut self, removals: &mut Removals<'a, K, V>) -> bool {
        self.expire_groups(GROUP_BATCH, None, removals);
        self.has_due_timers()
    }

    /// Takes out a batch, or less if the credit reaches `wanted`. Each fruitless group costs `patience`.
    #[inline(never)]
    pub(in crate::shard) fn expire_for_room(
        &mut self,
        wanted: u64,
        spared: Option<Slot>,
        patience: &mut u32,
        removals: &mut Removals<'a, K, V>,
    ) {
        let mut groups = GROUP_BATCH;
        self.expire_while(spared, removals, |locked, found| {
            (groups, *patience) = (groups - 1, patience.saturating_sub(u32::from(!found)));
            groups > 0 && *patience > 0 && locked.credit.weight() < wanted
        });
    }

    /// A write's share of the reclaiming. One made by the listener leaves its share to a later
    /// write, or a listener that rewrites what expires would keep one call busy with a whole crowd.
    #[inline(always)]
    pub(in crate::shard) fn expire_in_passing(
        &mut self,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
    ) {
        if self.has_due_timers() {
            self.expire_share(GROUPS_PER_WRITE, spared, removals);
        }
    }

    #[inline(never)]
    fn expire_share(&mut self, share: u32, spared: Option<Slot>, to: &mut Removals<'a, K, V>) {
        let is_nested = self.engine.is_delivering();
        let mut groups = share;
        if let Some(timers) = &mut self.state_mut().timers {
            if is_nested {
                return timers.owed = timers.owed.saturating_add(share);
            }
            groups += timers.owed.min(MOST_OWED_PER_WRITE);
            timers.owed -= groups - share;
        }
        self.expire_groups(groups, spared, to);
    }

    /// Whether this write should go on to [`Engine::help_expire`].
    #[inline(always)]
    pub(in crate::shard) fn takes_turn_to_help(&mut self) -> bool {
        self.now >= self.engine.expiry.due.earliest() && {
            let writes = &mut self.state_mut().writes_while_due;
            *writes = (*writes + 1) % HELP_EVERY;
            *writes == 0
        }
    }
}

impl<K, V> Engine<K, V> {
    #[inline(never)]
    pub(in crate::shard) fn help_expire<'a>(&'a self, now: u64, removals: &mut Removals<'a, K, V>) {
        if let Some(shard) = self.expiry.due.find(now) {
            let mut locked = self.lock(shard, now);
            locked.expire_share(HELP_EVERY * GROUPS_PER_WRITE, None, removals);
            locked.unlock(removals);
        }
    }

    pub(in crate::shard) fn may_hold_expired_entries(&self) -> bool {
        self.keeps_time() && self.expiry.due.find(self.now()).is_some()
    }
}
