//! What a policy is given, and what it must do.

/// The number of the place where one entry lives in its shard. Numbers are small and reused.
pub(crate) type Slot = u32;

/// How many low bits of [`Slots::hash`] carry information.
pub(crate) const HASH_BITS: u32 = 29;

/// What a policy may know of a shard's entries. The counter, hash and link of one slot share a
/// cache line with its key and value, so each slot visited costs one miss, and each one written
/// disturbs that entry's readers.
pub(crate) trait Slots {
    /// The counter that hits raise, 0 to 3.
    fn uses(&self, slot: Slot) -> u8;
    fn set_uses(&self, slot: Slot, uses: u8);
    /// [`HASH_BITS`] well-mixed bits of the key's hash.
    fn hash(&self, slot: Slot) -> u32;
    /// A word that belongs to the policy from `admit` until the entry leaves.
    fn link(&self, slot: Slot) -> u32;
    fn set_link(&self, slot: Slot, link: u32);
    /// At least 1. The weights of a shard's entries sum to at most `u64::MAX`.
    fn weight(&self, slot: Slot) -> u64;
    /// A hint that the slot will be visited soon. Any number is allowed.
    fn prefetch(&self, _slot: Slot) {}
    /// A hint that the entry with this hash will be evicted soon.
    fn prefetch_removal(&self, _hash: u32) {}
}

/// What a hit does under a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnHit {
    /// Raises the entry's counter, without a lock, until it reaches this value (0 to 3).
    CountTo(u8),
    /// Takes the shard's lock and calls [`Eviction::touch`].
    Reorder,
}

/// One shard's replacement policy. Every call runs under the shard's lock.
///
/// A policy is never told the capacity, which belongs to the whole cache and can change. The shard
/// calls `evict` until there is room and then `admit`, so a full shard's share is what it holds.
pub(crate) trait Eviction {
    fn on_hit(&self) -> OnHit;

    /// A hint that a newcomer with this hash will be admitted once there is room.
    fn expect(&self, _hash: u32) {}

    /// A newcomer enters, with its counter at 0. `cost` is what fetching it took, in nanoseconds
    /// or any other one unit, if that is known.
    fn admit(&mut self, slots: &impl Slots, slot: Slot, cost: Option<u64>);

    /// A hit, under [`OnHit::Reorder`] only.
    fn touch(&mut self, _slots: &impl Slots, _slot: Slot) {}

    /// An overwrite moved an entry from `old` to `new`, perhaps changing its weight. Both can be
    /// read, and `new` already has the counter, hash and link of `old`.
    fn replace(&mut self, slots: &impl Slots, old: Slot, new: Slot, cost: Option<u64>);

    /// The entry was removed or has expired.
    fn remove(&mut self, slots: &impl Slots, slot: Slot);

    /// Chooses a victim and forgets it. `None` only if the policy holds no entry.
    fn evict(&mut self, slots: &impl Slots) -> Option<Slot>;

    /// Asserts the policy's own invariants, and lists the slots that it holds.
    #[cfg(any(test, fuzzing))]
    fn validate(&self, slots: &impl Slots) -> Vec<Slot>;
}
