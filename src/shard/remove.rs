//! Removes one key.

use std::borrow::Borrow;

use super::sighting::Sighting;
use super::{Address, Flight, Outbox, Store};
use crate::RemovalCause;
use crate::policy::Slot;
use crate::raw::Pinned;

/// A condition on a removal.
pub(crate) enum Only<'a, K, V> {
    Always,
    /// The key's entry is still in this slot, which the caller has pinned.
    InSlot(Slot),
    /// This is still the key's flight.
    ByFlight(&'a Flight<K, V>),
}

impl<K, V> Store<K, V> {
    /// Removes the key and ends its flight. Returns its entry if that was live.
    pub(crate) fn remove<'a, Q>(
        &'a self,
        at: Address,
        key: &Q,
        only: Only<'_, K, V>,
        outbox: &mut Outbox<'a, K, V>,
    ) -> Option<Pinned<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut sighting = Sighting::new(at);
        // The value that this call reports must be the one that a running update leaves.
        let may_wait = !matches!(only, Only::ByFlight(_));
        let (mut locked, flight) = self.lock_after_updates(&mut sighting, key, may_wait);
        let allowed = match only {
            Only::Always => true,
            Only::InSlot(slot) => sighting.slot() == Some(slot),
            Only::ByFlight(claim) => flight.as_deref().is_some_and(|f| std::ptr::eq(f, claim)),
        };
        if !allowed {
            return None;
        }
        if let Some(flight) = &flight {
            locked.state().flights.remove(flight);
        }
        let entry = sighting.entry.take()?;
        let expired =
            entry.header().is_timed() && locked.has_expired(entry.slot(), locked.now(true));
        let cause = if expired { RemovalCause::Expired } else { RemovalCause::Removed };
        outbox.defer_retiring();
        let freed = locked.remove(entry.slot(), cause, outbox);
        self.budget.release(freed);
        locked.settle(0, freed, outbox);
        (!expired).then_some(entry)
    }
}
