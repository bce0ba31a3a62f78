//! One shard under its lock: keeps the index, the policy, the weights and the timers in step.

use std::mem::needs_drop;

use super::flight::Flights;
use super::sighting::Arrivals;
use super::view::View;
use super::wheel::Wheel;
use super::{Outbox, Spans, Store};
use crate::RemovalCause;
use crate::clock::NEVER;
use crate::policy::{AnyPolicy, Eviction, Policy, Slot, Slots};
use crate::raw::{Unlinked, Writer};
use crate::sync::atomic::Ordering::Relaxed;

/// Retired slots per scan of the readers, which costs a cache miss for each thread.
const SCAN_BATCH: usize = if cfg!(any(farsight_loom, fuzzing)) { 1 } else { 32 };

/// The fields that every insert changes come first, to share the lock's cache lines.
#[repr(C)]
pub(super) struct State<K, V> {
    pub(super) evictions: u64,
    pub(super) arrivals: Arrivals,
    pub(super) policy: AnyPolicy,
    /// The weight of the retired entries, if they need dropping.
    garbage_weight: u64,
    /// Writes since this shard last helped another to reclaim expired entries.
    pub(super) writes: u32,
    pub(super) weight: u64,
    pub(super) flights: Flights<K, V>,
    pub(super) wheel: Option<Box<Wheel>>,
    /// By slot. Empty unless there is a weigher.
    pub(super) weights: Vec<u64>,
    /// An empty buffer that outboxes borrow, so that dropping outside the lock allocates nothing.
    pub(super) bin: Vec<(K, V)>,
    pub(super) expirations: u64,
}

impl<K, V> State<K, V> {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            evictions: 0,
            policy: AnyPolicy::new(policy),
            garbage_weight: 0,
            writes: 0,
            weight: 0,
            arrivals: Arrivals::default(),
            flights: Flights::default(),
            wheel: None,
            weights: Vec::new(),
            bin: Vec::new(),
            expirations: 0,
        }
    }
}

/// The methods that take entries out return their weight, which the caller then holds as credit.
pub(super) struct Locked<'a, K, V> {
    pub(super) store: &'a Store<K, V>,
    pub(super) shard: usize,
    pub(super) writer: Writer<'a, K, V, State<K, V>>,
}

impl<'a, K, V> Locked<'a, K, V> {
    #[inline]
    pub(super) fn state(&mut self) -> &mut State<K, V> {
        self.writer.state_mut()
    }

    #[inline]
    pub(super) fn policy(&mut self) -> (&mut AnyPolicy, View<'_, K, V>) {
        let (state, headers) = self.writer.parts();
        (&mut state.policy, View::new(headers, &state.weights))
    }

    /// [`Self::policy`] for a cache without a weigher, in a form that lets the weights fold away.
    #[inline]
    pub(super) fn unweighted_policy(&mut self) -> (&mut AnyPolicy, View<'_, K, V, false>) {
        let (state, headers) = self.writer.parts();
        (&mut state.policy, View::new(headers, &[]))
    }

    #[inline]
    pub(super) fn weight_of(&self, slot: Slot) -> u64 {
        self.writer.state().weights.get(slot as usize).copied().unwrap_or(1)
    }

    /// Read under the lock, so that a shard's time never runs backwards. Zero if nothing is timed.
    #[inline]
    pub(super) fn now(&self, needed: bool) -> u64 {
        if needed || self.store.has_timers() { self.store.clock.now() } else { 0 }
    }

    #[inline]
    pub(super) fn has_expired(&self, slot: Slot, now: u64) -> bool {
        self.writer.headers().get(slot).is_timed()
            && self.store.times[self.shard].check(slot, now, self.store.spans.idle).is_none()
    }

    /// Gives the slot that is filled next its weight and times.
    #[inline]
    pub(super) fn prepare_slot(&mut self, weight: u64, now: u64, spans: Spans) {
        if self.store.weighted {
            let slot = self.writer.next_slot() as usize;
            let weights = &mut self.state().weights;
            if slot >= weights.len() {
                weights.reserve_exact(slot + 1 + slot / 8 - weights.len());
                weights.resize(weights.capacity(), 1);
            }
            weights[slot] = weight;
        }
        if spans.any() {
            let slot = self.writer.next_slot();
            let deadline = self.store.times[self.shard].start(slot, now, spans);
            if deadline != NEVER {
                self.state()
                    .wheel
                    .get_or_insert_with(|| Box::new(Wheel::new()))
                    .schedule(slot, deadline);
            }
        }
    }

    /// Takes out an entry that the policy still holds.
    #[inline]
    pub(super) fn remove(
        &mut self,
        slot: Slot,
        cause: RemovalCause,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let (policy, view) = self.policy();
        policy.remove(&view, slot);
        let entry = self.writer.unlink(slot);
        self.dismiss(entry, cause, outbox)
    }

    /// Takes out the policy's victim, which is never `spared`.
    #[inline(always)]
    pub(super) fn evict(
        &mut self,
        spared: Option<Slot>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> Option<u64> {
        let (policy, view) = self.policy();
        let mut victim = policy.evict(&view)?;
        if Some(victim) == spared || self.is_being_updated(victim) {
            victim = self.other_victim(victim, spared)?;
        }
        self.state().evictions += 1;
        let entry = self.writer.unlink(victim);
        Some(self.dismiss(entry, RemovalCause::Evicted, outbox))
    }

    #[inline]
    fn is_being_updated(&self, slot: Slot) -> bool {
        let flights = &self.writer.state().flights;
        !flights.is_empty()
            && flights.update_of(self.writer.headers().get(slot).hash(), slot).is_some()
    }

    /// Passes over entries that are being written. One under `update` goes only as a last resort.
    #[cold]
    fn other_victim(&mut self, first: Slot, spared: Option<Slot>) -> Option<Slot> {
        let mut passed = vec![first];
        let victim = loop {
            let (policy, view) = self.policy();
            match policy.evict(&view) {
                Some(slot) if Some(slot) == spared || self.is_being_updated(slot) => {
                    passed.push(slot)
                }
                Some(slot) => break Some(slot),
                None => {
                    break passed
                        .iter()
                        .position(|&s| Some(s) != spared)
                        .map(|at| passed.remove(at));
                }
            }
        };
        let (policy, view) = self.policy();
        for slot in passed {
            view.set_uses(slot, 0);
            policy.admit(&view, slot, None);
        }
        victim
    }

    /// Looks at up to `steps` due timers, and takes out expired entries until it has `enough`.
    #[inline]
    pub(super) fn expire(
        &mut self,
        now: u64,
        steps: &mut u32,
        enough: u64,
        spared: Option<Slot>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let mut freed = 0;
        while *steps > 0
            && freed < enough
            && let Some(slot) = self.state().wheel.as_mut().and_then(|wheel| wheel.pop(now))
        {
            *steps -= 1;
            freed += self.expire_or_postpone(slot, now, spared, outbox);
        }
        freed
    }

    #[inline(never)]
    fn expire_or_postpone(
        &mut self,
        slot: Slot,
        now: u64,
        spared: Option<Slot>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let deadline = self.store.times[self.shard].check(slot, now, self.store.spans.idle);
        // The entry being overwritten was live a moment ago, and its writer counts on its slot.
        let deadline = deadline.or((Some(slot) == spared).then_some(now + 1));
        match (deadline, &mut self.state().wheel) {
            (Some(deadline), Some(wheel)) => {
                wheel.schedule(slot, deadline);
                0
            }
            _ => self.remove(slot, RemovalCause::Expired, outbox),
        }
    }

    /// Sees off an entry that has left the index and the policy.
    #[inline(always)]
    pub(super) fn dismiss(
        &mut self,
        entry: Unlinked<'a, K, V>,
        cause: RemovalCause,
        outbox: &mut Outbox<'a, K, V>,
    ) -> u64 {
        let slot = entry.slot();
        let weight = self.weight_of(slot);
        let (state, headers) = self.writer.parts();
        if let Some(wheel) = &mut state.wheel {
            wheel.cancel(slot);
        }
        if cause == RemovalCause::Expired {
            state.expirations += 1;
        }
        if !state.flights.is_empty() {
            state.flights.entry_left(headers.get(slot).hash(), slot, cause);
        }
        if outbox.holds_departures()
            || cause == RemovalCause::Expired && self.store.witnesses_expiry
        {
            outbox.report(self.shard, entry, cause);
        } else {
            self.retire(entry);
        }
        weight
    }

    #[inline(always)]
    pub(super) fn retire(&mut self, entry: Unlinked<'a, K, V>) {
        if needs_drop::<(K, V)>() {
            let weight = self.weight_of(entry.slot());
            let state = self.state();
            state.garbage_weight = state.garbage_weight.saturating_add(weight);
        }
        self.writer.retire(entry);
    }

    #[inline]
    pub(super) fn publish_due(&self) {
        if let Some(wheel) = &self.writer.state().wheel {
            self.store.agenda.set(self.shard, wheel.next_due());
        }
    }

    /// Ends a change that added and took out these weights, and releases the lock.
    #[inline(always)]
    pub(super) fn settle(mut self, added: u64, removed: u64, outbox: &mut Outbox<'a, K, V>) {
        let (store, shard) = (self.store, self.shard);
        let state = self.state();
        if added != removed {
            state.weight = state.weight - removed + added;
            store.budget.note_load(shard, state.weight);
        }
        self.publish_due();
        if self.should_reclaim(outbox.is_prompt()) {
            self.reclaim(outbox);
        }
    }

    #[inline]
    pub(super) fn should_reclaim(&self, promptly: bool) -> bool {
        self.writer.retired().len() >= SCAN_BATCH
            || needs_drop::<(K, V)>()
                && self.writer.state().garbage_weight > 0
                && (promptly || self.holds_too_much_garbage())
    }

    #[inline(never)]
    pub(super) fn reclaim(&mut self, outbox: &mut Outbox<'a, K, V>) {
        if !needs_drop::<(K, V)>() {
            return self.writer.reclaim(&mut Vec::new());
        }
        let shard = self.shard;
        let garbage = outbox.garbage(shard, &mut self.state().bin);
        self.writer.reclaim(garbage);
        let being_read = self.writer.retired().iter().map(|&slot| self.weight_of(slot));
        let being_read = being_read.fold(0, u64::saturating_add);
        self.state().garbage_weight = being_read;
        if self.store.budget.is_too_much_garbage(being_read) {
            // Relaxed: a reminder; whoever acts on it takes the lock.
            self.store.overdue.store(true, Relaxed);
        }
    }

    #[inline]
    pub(super) fn holds_too_much_garbage(&self) -> bool {
        self.store.budget.is_too_much_garbage(self.writer.state().garbage_weight)
    }
}
