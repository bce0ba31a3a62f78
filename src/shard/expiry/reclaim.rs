//! Takes out expired entries: a few with every write, and as many as a newcomer needs room for.

use crate::RemovalCause;
use crate::clock::NEVER;
use crate::policy::Slot;
use crate::shard::locked::Locked;
use crate::shard::sweep::BATCH;
use crate::shard::{Engine, Removals};

/// What every write does if timers are due. A step takes out one entry, or examines one group in
/// vain. A write gives rise to at most one step, so reclaiming outruns inserting.
const STEPS_PER_WRITE: u32 = 4;

/// The most that one write does for nested ones, which must not reclaim: see
/// [`Locked::expire_in_passing`].
const MOST_OWED_PER_WRITE: u32 = 256;

/// One write in this many also sees to another shard's timers, in case nobody writes there.
const HELP_EVERY: u32 = if cfg!(fuzzing) { 2 } else { 8 };

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    #[inline(always)]
    fn has_due_timers(&self) -> bool {
        self.state().timers.as_ref().is_some_and(|timers| timers.earliest() <= self.now)
    }

    /// Examines the next due group, if there is one, and says how many entries it took out.
    fn expire_group(&mut self, spared: Option<Slot>, to: &mut Removals<'a, K, V>) -> Option<u32> {
        let group = self.state().timers.as_ref()?.due(self.now)?;
        let (mut bound, mut found) = (NEVER, 0);
        for slot in group.slots() {
            // A slot keeps the times of an entry that has left. Only the index knows, which costs
            // a cache miss, so it is asked last.
            let Some(times) = self.writer.headers().has(slot).then(|| self.times(slot)).flatten()
            else {
                continue;
            };
            let matters = times.last_deadline() < bound.max(self.now + 1);
            if !matters || !self.writer.links(self.hash_of(slot), slot) {
                continue;
            }
            match times.deadline(self.now) {
                Some(deadline) => bound = bound.min(deadline),
                // Its writer counts on it. An update that writes nothing sets the timer again.
                None if Some(slot) == spared || self.is_being_updated(slot) => {
                    bound = bound.min(self.now + 1);
                }
                None => {
                    self.remove(slot, RemovalCause::Expired, to);
                    found += 1;
                }
            }
        }
        self.state_mut().timers.as_mut()?.set_bound(group, bound);
        Some(found)
    }

    /// Examines due groups until the steps are used up, or `go_on` says no. That is told whether
    /// the last group was examined in vain.
    fn expire(
        &mut self,
        mut steps: u32,
        spared: Option<Slot>,
        removals: &mut Removals<'a, K, V>,
        mut go_on: impl FnMut(&Self, bool) -> bool,
    ) {
        while let Some(found) = self.expire_group(spared, removals) {
            steps = steps.saturating_sub(found.max(1));
            if !go_on(self, found == 0) || steps == 0 {
                break;
            }
        }
        let earliest = self.state().timers.as_ref().map_or(NEVER, |timers| timers.earliest());
        self.engine.expiry.due.set(self.shard, earliest);
    }

    /// Says whether more may be due.
    pub(in crate::shard) fn expire_batch(&mut self, removals: &mut Removals<'a, K, V>) -> bool {
        self.expire(BATCH, None, removals, |_, _| true);
        self.has_due_timers()
    }

    /// Takes out a batch, or less if the credit reaches `wanted`. Only groups that are examined in
    /// vain cost `patience`.
    #[inline(never)]
    pub(in crate::shard) fn expire_for_room(
        &mut self,
        wanted: u64,
        spared: Option<Slot>,
        patience: &mut u32,
        removals: &mut Removals<'a, K, V>,
    ) {
        self.expire(BATCH, spared, removals, |locked, in_vain| {
            *patience = patience.saturating_sub(in_vain.into());
            *patience > 0 && locked.credit.weight() < wanted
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
            self.expire_share(STEPS_PER_WRITE, spared, removals);
        }
    }

    #[inline(never)]
    fn expire_share(&mut self, share: u32, spared: Option<Slot>, to: &mut Removals<'a, K, V>) {
        let is_nested = self.engine.is_delivering();
        let mut steps = share;
        if let Some(timers) = &mut self.state_mut().timers {
            if is_nested {
                return timers.owed = timers.owed.saturating_add(share);
            }
            steps += timers.owed.min(MOST_OWED_PER_WRITE);
            timers.owed -= steps - share;
        }
        self.expire(steps, spared, to, |_, _| true);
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
    /// Never in the writer's `home`: a recording puts these expiries before the write, and a policy
    /// must see them in that order for a replay to be exact.
    #[inline(never)]
    pub(in crate::shard) fn help_expire<'a>(
        &'a self,
        home: usize,
        now: u64,
        removals: &mut Removals<'a, K, V>,
    ) {
        if let Some(shard) = self.expiry.due.find(now).filter(|&shard| shard != home) {
            let mut locked = self.lock(shard, now);
            locked.expire_share(HELP_EVERY * STEPS_PER_WRITE, None, removals);
            locked.unlock(removals);
        }
    }

    pub(in crate::shard) fn may_hold_expired_entries(&self) -> bool {
        self.keeps_time() && self.expiry.due.find(self.now()).is_some()
    }
}
