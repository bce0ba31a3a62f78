//! One shard under its lock: keeps the index, the policy and the weights in step as entries come
//! and go.

use super::expiry::Timers;
use super::loading::PendingTable;
use super::pins::Pins;
use super::room::Credit;
use super::view::View;
use super::{Engine, Removals};
use crate::RemovalCause;
use crate::hint::cold_path;
use crate::policy::{AnyPolicy, Eviction, Policy, Slot};
use crate::raw::{Garbage, Shard, Unlinked, Writer};

pub(super) type ShardRef<'a, K, V> = Shard<'a, K, V, State<K, V>>;

/// The fields that every insert needs come first, to share the lock's cache lines.
#[repr(C)]
pub(super) struct State<K, V> {
    pub(super) evictions: u64,
    pub(super) weight: u64,
    pub(super) policy: AnyPolicy,
    /// The weight of the entries retired since the last scan, if they need dropping.
    pub(super) garbage_weight: u64,
    /// The evictable weight that the [`Balance`](super::room::Balance) was last told of.
    pub(super) published_weight: u64,
    pub(super) timers: Option<Box<Timers>>,
    pub(super) pins: Option<Box<Pins>>,
    pub(super) pending: PendingTable<V>,
    pub(super) parked_weight: u64,
    /// By slot. Empty unless there is a weigher.
    pub(super) weights: Vec<u64>,
    /// An empty buffer that writers borrow, so that dropping outside the lock allocates nothing.
    pub(super) bin: Garbage<K, V>,
    pub(super) expirations: u64,
    /// Paces this shard's help with the timers of others.
    pub(super) writes_while_due: u32,
}

impl<K, V> State<K, V> {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            evictions: 0,
            weight: 0,
            policy: AnyPolicy::new(policy),
            garbage_weight: 0,
            published_weight: 0,
            timers: None,
            pins: None,
            pending: PendingTable::default(),
            parked_weight: 0,
            weights: Vec::new(),
            bin: Vec::new(),
            expirations: 0,
            writes_while_due: 0,
        }
    }

    /// Whether a pin, a load or an update may refer to an entry, or an entry may expire.
    #[inline(always)]
    pub(super) fn has_attachments(&self) -> bool {
        self.timers.is_some() | self.pins.is_some() | self.pending.knows_entries()
    }

    /// The weight of the entries that the policy holds.
    #[inline(always)]
    pub(super) fn evictable_weight(&self) -> u64 {
        self.weight - self.parked_weight
    }
}

/// A change that takes entries out or puts them in ends with [`Self::unlock`].
///
/// Without `OPTIONS` every entry weighs 1, none has an [attachment](State::has_attachments) and
/// nobody listens, so the code for those folds away.
pub(super) struct Locked<'a, K, V, const OPTIONS: bool = true> {
    /// Gains the weight of what is taken out. First, so that it is returned under the lock.
    pub(super) credit: Credit<'a>,
    pub(super) writer: Writer<'a, K, V, State<K, V>>,
    pub(super) engine: &'a Engine<K, V>,
    pub(super) shard: usize,
    /// The time of the call, read before it locked. Zero, when nothing has expired, if it read none.
    pub(super) now: u64,
}

impl<K, V> Engine<K, V> {
    #[inline(always)]
    pub(super) fn lock(&self, shard: usize, now: u64) -> Locked<'_, K, V> {
        self.locked(self.table.lock(shard), shard, now)
    }

    #[inline(always)]
    pub(super) fn locked<'a, const OPTIONS: bool>(
        &'a self,
        writer: Writer<'a, K, V, State<K, V>>,
        shard: usize,
        now: u64,
    ) -> Locked<'a, K, V, OPTIONS> {
        debug_assert!(OPTIONS || !(self.weighted || self.reports_all));
        Locked { credit: self.budget.no_credit(), writer, engine: self, shard, now }
    }
}

impl<'a, K, V, const OPTIONS: bool> Locked<'a, K, V, OPTIONS> {
    #[inline(always)]
    pub(super) fn state(&self) -> &State<K, V> {
        self.writer.state()
    }

    #[inline(always)]
    pub(super) fn state_mut(&mut self) -> &mut State<K, V> {
        self.writer.state_mut()
    }

    #[inline(always)]
    pub(super) fn policy(&mut self) -> (&mut AnyPolicy, View<'_, K, V, OPTIONS>) {
        let (state, headers) = self.writer.parts();
        (&mut state.policy, View::new(headers, &state.weights))
    }

    #[inline(always)]
    pub(super) fn hash_of(&self, slot: Slot) -> u32 {
        self.writer.headers().get(slot).hash()
    }

    #[inline(always)]
    pub(super) fn weight_of(&self, slot: Slot) -> u64 {
        self.state().weights.get(slot as usize).filter(|_| OPTIONS).copied().unwrap_or(1)
    }

    /// Pays for a slot that is about to be linked, out of the credit.
    #[inline(always)]
    pub(super) fn charge(&mut self, slot: Slot, weight: u64) {
        self.credit.spend(weight);
        self.state_mut().weight += weight;
        if OPTIONS && self.engine.weighted {
            let (slot, weights) = (slot as usize, &mut self.state_mut().weights);
            if slot >= weights.len() {
                cold_path();
                weights.reserve_exact(slot + 1 + slot / 8 - weights.len());
                weights.resize(weights.capacity(), 1);
            }
            weights[slot] = weight;
        }
    }

    /// Turns the weight of a slot that leaves into credit, and returns it.
    #[inline(always)]
    pub(super) fn refund(&mut self, slot: Slot) -> u64 {
        let weight = self.weight_of(slot);
        self.state_mut().weight -= weight;
        self.credit.gain(weight);
        weight
    }

    /// Takes out an entry that was not the policy's choice.
    pub(super) fn remove(&mut self, slot: Slot, cause: RemovalCause, to: &mut Removals<'a, K, V>) {
        if !self.is_parked(slot) {
            let (policy, view) = self.policy();
            policy.remove(&view, slot);
        }
        self.unlink(slot, self.hash_of(slot), cause, to);
    }

    /// Takes out an entry that the policy has forgotten.
    #[inline(always)]
    pub(super) fn unlink(
        &mut self,
        slot: Slot,
        hash: u32,
        cause: RemovalCause,
        to: &mut Removals<'a, K, V>,
    ) {
        let entry = self.writer.unlink(hash, slot);
        let weight = self.refund(slot);
        self.see_off(entry, hash, weight, cause, to);
    }

    /// Ends what refers to an entry that has left the index, and queues it.
    #[inline(always)]
    pub(super) fn see_off(
        &mut self,
        entry: Unlinked,
        hash: u32,
        weight: u64,
        cause: RemovalCause,
        removals: &mut Removals<'a, K, V>,
    ) {
        let slot = entry.slot();
        if OPTIONS {
            if self.state().pending.knows_entries() {
                self.tell_pending(hash, slot, cause);
            }
            if self.has_pins() {
                self.forget_pin(slot, weight);
            }
        }
        self.report(entry, weight, cause, removals);
    }

    #[inline(always)]
    pub(super) fn has_pins(&self) -> bool {
        OPTIONS && self.state().pins.is_some()
    }

    #[inline(always)]
    pub(super) fn unlock(mut self, removals: &mut Removals<'a, K, V>) {
        let (engine, shard) = (self.engine, self.shard);
        let state = self.state_mut();
        let weight = if OPTIONS { state.evictable_weight() } else { state.weight };
        if state.published_weight != weight {
            state.published_weight = weight;
            engine.balance.publish(shard, weight);
        }
        if self.should_reclaim(removals) {
            // A new value, so that only this branch has to put one in memory.
            let Self { credit, writer, now, .. } = self;
            Locked::<K, V> { credit, writer, engine, shard, now }.reclaim(removals);
        }
    }
}
