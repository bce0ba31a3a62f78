//! Finds a key for a writer without running `Eq` under the lock.
//!
//! The writer first looks as a reader would. Under the lock it confirms, by slot numbers and
//! hashes alone, that what it saw still holds, and otherwise looks again.

use std::borrow::Borrow;
use std::sync::Arc;

use super::locked::Locked;
use super::{Address, Flight, Store};
use crate::policy::Slot;
use crate::raw::Pinned;

/// Counts the entries that have arrived in a shard, in a few classes of hashes. A count that has
/// not moved is how a writer confirms that its key is absent although another has the same hash.
#[derive(Default)]
pub(super) struct Arrivals([u32; 4]);

impl Arrivals {
    #[inline]
    fn of(&mut self, hash: u32) -> &mut u32 {
        &mut self.0[hash as usize % self.0.len()]
    }

    #[inline]
    pub(super) fn count(&mut self, hash: u32) {
        *self.of(hash) = self.of(hash).wrapping_add(1);
    }
}

pub(super) struct Sighting<'a, K, V> {
    at: Address,
    pub(super) entry: Option<Pinned<'a, K, V>>,
    arrivals: Option<u32>,
    flights: Option<Box<SeenFlights<K, V>>>,
}

/// The flights that share the key's hash. They are kept until the lock is released, since the
/// last owner of one drops its key.
struct SeenFlights<K, V> {
    unexamined: Vec<Arc<Flight<K, V>>>,
    strangers: Vec<Arc<Flight<K, V>>>,
    same_key: Option<Arc<Flight<K, V>>>,
}

impl<'a, K, V> Sighting<'a, K, V> {
    #[inline]
    pub(super) fn new(at: Address) -> Self {
        Self { at, entry: None, arrivals: None, flights: None }
    }

    #[inline]
    pub(super) fn slot(&self) -> Option<Slot> {
        self.entry.as_ref().map(Pinned::slot)
    }

    /// Runs the user's `Eq`.
    #[inline(always)]
    pub(super) fn look<Q>(&mut self, store: &'a Store<K, V>, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.entry = None;
        self.entry = store.table.find(store.reader(), self.at.shard, self.at.hash, key);
        if let Some(seen) = &mut self.flights {
            seen.examine(key);
        }
    }

    /// Whether the entry seen is the key's entry, or the key still has none.
    #[inline(always)]
    pub(super) fn confirm_entry(&mut self, locked: &mut Locked<'a, K, V>) -> bool {
        if let Some(entry) = &self.entry {
            // The pin keeps the number from naming another entry.
            return locked.writer.links(self.at.hash, entry.slot());
        }
        if !locked.writer.links_hash(self.at.hash) {
            return true;
        }
        std::hint::cold_path();
        let arrivals = *locked.state().arrivals.of(self.at.hash);
        self.arrivals.replace(arrivals) == Some(arrivals)
    }

    /// Whether every flight with the key's hash has been compared with the key.
    #[inline]
    pub(super) fn confirm_flights(&mut self, locked: &Locked<'a, K, V>) -> bool {
        locked.writer.state().flights.is_empty() || self.note_flights(locked)
    }

    #[inline(never)]
    fn note_flights(&mut self, locked: &Locked<'a, K, V>) -> bool {
        let mut all_known = true;
        for flight in locked.writer.state().flights.with_hash(self.at.hash) {
            let seen = self.flights.get_or_insert_with(|| {
                Box::new(SeenFlights {
                    unexamined: Vec::new(),
                    strangers: Vec::new(),
                    same_key: None,
                })
            });
            if !seen.same_key.iter().chain(&seen.strangers).any(|known| Arc::ptr_eq(known, flight))
            {
                seen.unexamined.push(Arc::clone(flight));
                all_known = false;
            }
        }
        all_known
    }

    /// The key's flight, once the flights are confirmed.
    #[inline]
    pub(super) fn flight(&self, locked: &Locked<'a, K, V>) -> Option<&Arc<Flight<K, V>>> {
        let flight = self.flights.as_ref()?.same_key.as_ref()?;
        locked.writer.state().flights.contains(flight).then_some(flight)
    }

    /// Locks the key's shard, with its entry and its flight confirmed.
    pub(super) fn lock<Q>(&mut self, store: &'a Store<K, V>, key: &Q) -> Locked<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        loop {
            self.look(store, key);
            let mut locked = store.lock(self.at.shard);
            if self.confirm_entry(&mut locked) && self.confirm_flights(&locked) {
                return locked;
            }
        }
    }
}

impl<K, V> SeenFlights<K, V> {
    #[cold]
    fn examine<Q>(&mut self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        while let Some(flight) = self.unexamined.pop() {
            if flight.key.borrow() == key {
                self.same_key = Some(flight);
            } else {
                self.strangers.push(flight);
            }
        }
    }
}
