//! Loads and updates in progress: at most one flight per key is listed in its shard.
//!
//! A flight may store its result only while it is listed, and any other write of the key takes it
//! off the list. Callers find flights only on the list, so none that starts after an invalidation
//! can join one from before it.

use std::any::Any;
use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::locked::Locked;
use super::sighting::Sighting;
use super::signal::Signal;
use super::{Address, Store};
use crate::RemovalCause;
use crate::policy::Slot;
use crate::raw::Pinned;

pub(crate) enum Outcome<V> {
    Value(V),
    Error(Arc<dyn Any + Send + Sync>),
    /// A bulk loader had nothing for the key.
    NotFound,
}

pub(crate) struct Flight<K, V> {
    pub(crate) key: K,
    pub(crate) at: Address,
    pub(super) is_update: bool,
    pub(super) signal: Arc<Signal>,
    outcome: OnceLock<Outcome<V>>,
}

impl<K, V> Flight<K, V> {
    pub(crate) fn load(key: K, at: Address) -> Arc<Self> {
        Self::new(key, at, false)
    }

    pub(crate) fn update(key: K, at: Address) -> Arc<Self> {
        Self::new(key, at, true)
    }

    fn new(key: K, at: Address, is_update: bool) -> Arc<Self> {
        let signal = Arc::new(Signal::new());
        Arc::new(Self { key, at, is_update, signal, outcome: OnceLock::new() })
    }

    /// `None`, once the flight has ended, tells a waiter to start over.
    pub(crate) fn outcome(&self) -> Option<&Outcome<V>> {
        self.outcome.get()
    }

    /// For the leader, before it calls [`Self::wake_all`].
    pub(crate) fn set_outcome(&self, outcome: Outcome<V>) {
        self.outcome.get_or_init(|| outcome);
    }

    pub(crate) fn wake_all(&self) {
        self.signal.raise();
    }

    /// For a leader that is a task: whether the calling thread is now polling it.
    pub(crate) fn set_polled(&self, polled: bool) {
        self.signal.set_polled(polled);
    }

    fn id(&self) -> Id {
        (self.at.hash, std::ptr::from_ref(self).addr())
    }
}

type Id = (u32, usize);
type Shared<K, V> = Arc<Flight<K, V>>;

struct Listing<K, V> {
    flight: Arc<Flight<K, V>>,
    /// The entry that an update was given.
    updating: Option<Slot>,
    /// That entry has since expired.
    orphaned: bool,
}

/// A leader keeps its flight until it has seen it unlisted, so no key is dropped in here.
pub(super) struct Flights<K, V> {
    listed: BTreeMap<Id, Listing<K, V>>,
    /// How many calls are clearing the shard.
    clears: u32,
}

impl<K, V> Default for Flights<K, V> {
    fn default() -> Self {
        Self { listed: BTreeMap::new(), clears: 0 }
    }
}

impl<K, V> Flights<K, V> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }

    pub(super) fn contains(&self, flight: &Flight<K, V>) -> bool {
        self.listed.contains_key(&flight.id())
    }

    pub(super) fn remove(&mut self, flight: &Flight<K, V>) {
        self.listed.remove(&flight.id());
    }

    fn listings(&self, hash: u32) -> impl Iterator<Item = &Listing<K, V>> {
        self.listed.range((hash, 0)..=(hash, usize::MAX)).map(|(_, listing)| listing)
    }

    pub(super) fn with_hash(&self, hash: u32) -> impl Iterator<Item = &Arc<Flight<K, V>>> {
        self.listings(hash).map(|listing| &listing.flight)
    }

    #[inline(never)]
    pub(super) fn update_of(&self, hash: u32, slot: Slot) -> Option<Id> {
        self.listings(hash).find(|listing| listing.updating == Some(slot)).map(|l| l.flight.id())
    }

    /// Cancels an update of an entry that has left: it then counts as having come just before.
    /// Expiry is the exception, since the update would have started the entry's time anew.
    #[inline(never)]
    pub(super) fn entry_left(&mut self, hash: u32, slot: Slot, cause: RemovalCause) {
        let Some(id) = self.update_of(hash, slot) else { return };
        match self.listed.get_mut(&id) {
            Some(listing) if cause == RemovalCause::Expired && self.clears == 0 => {
                (listing.updating, listing.orphaned) = (None, true);
            }
            _ => drop(self.listed.remove(&id)),
        }
    }

    /// Until [`Self::end_clear`], no update can bring back what it made of an expired entry.
    pub(super) fn begin_clear(&mut self) {
        self.clears += 1;
        self.listed.retain(|_, listing| !listing.orphaned);
    }

    pub(super) fn end_clear(&mut self) {
        self.clears -= 1;
    }

    pub(super) fn cancel_loads(&mut self) {
        self.listed.retain(|_, listing| listing.flight.is_update);
    }
}

/// What a caller that wants to load a key is to do.
pub(crate) enum Start<'a, K, V> {
    /// Nothing: this value will do.
    Use(Pinned<'a, K, V>),
    Join(Arc<Flight<K, V>>),
    /// Its flight is listed. For a refresh, the old value is still there.
    Lead {
        refresh: bool,
    },
}

impl<K: Eq, V> Store<K, V> {
    pub(crate) fn start_load(&self, flight: &Arc<Flight<K, V>>) -> Start<'_, K, V> {
        let at = flight.at;
        let mut sighting = Sighting::new(at);
        let mut locked = sighting.lock(self, &flight.key);
        let entry = sighting.entry.take().filter(|entry| self.is_live(at, entry));
        match (entry, sighting.flight(&locked)) {
            (Some(entry), running) if running.is_some() || !self.wants_refresh(at, &entry) => {
                Start::Use(entry)
            }
            (None, Some(running)) => Start::Join(Arc::clone(running)),
            (entry, _) => {
                let listing =
                    Listing { flight: Arc::clone(flight), updating: None, orphaned: false };
                locked.state().flights.listed.insert(flight.id(), listing);
                Start::Lead { refresh: entry.is_some() }
            }
        }
    }

    /// Lists an update, after any earlier one of its key, and returns the key's live entry.
    pub(crate) fn start_update(&self, flight: &Arc<Flight<K, V>>) -> Option<Pinned<'_, K, V>> {
        let mut sighting = Sighting::new(flight.at);
        let (mut locked, running) = self.lock_after_updates(&mut sighting, &flight.key, true);
        let entry = sighting.entry.take().filter(|entry| self.is_live(flight.at, entry));
        let flights = &mut locked.state().flights;
        running.as_ref().inspect(|running| flights.remove(running));
        let updating = entry.as_ref().map(Pinned::slot);
        flights
            .listed
            .insert(flight.id(), Listing { flight: Arc::clone(flight), updating, orphaned: false });
        entry
    }
}

impl<K, V> Store<K, V> {
    /// Takes a flight off the list if it is still there. After this, nobody else can join it.
    pub(crate) fn unlist(&self, flight: &Flight<K, V>) {
        self.lock(flight.at.shard).state().flights.remove(flight);
    }

    /// Locks the key's shard once no update of the key is running, if it `may_wait` and waiting
    /// would not deadlock. Returns the key's flight as well.
    pub(super) fn lock_after_updates<'a, Q>(
        &'a self,
        sighting: &mut Sighting<'a, K, V>,
        key: &Q,
        mut may_wait: bool,
    ) -> (Locked<'a, K, V>, Option<Shared<K, V>>)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        loop {
            let locked = sighting.lock(self, key);
            match sighting.flight(&locked).map(Arc::clone) {
                Some(update) if update.is_update && may_wait => {
                    drop(locked);
                    sighting.entry = None;
                    may_wait = self.wait(&update);
                }
                // The sighting owns it too, and outlives the lock.
                flight => return (locked, flight),
            }
        }
    }
}
