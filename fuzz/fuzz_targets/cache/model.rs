//! What the cache must hold. The model does not choose victims: it learns them from the cache, and
//! checks that each was needed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use farsight::RemovalCause::{self, Evicted, Expired, Removed, Replaced};

use crate::calls::{Recipe, Setup, Span};

const NEVER: u64 = u64::MAX;
const FOR_EVER: Duration = Duration::from_secs(200 * 365 * 24 * 60 * 60);

pub struct Entry {
    pub id: u32,
    /// The first value that the key had since it was last absent.
    pub first_id: u32,
    weight: u64,
    life_ends: u64,
    idle_ends: u64,
    stale_from: u64,
}

/// A load or an update whose result is still to be stored.
#[derive(Clone, Copy, PartialEq)]
pub struct Flight {
    number: u32,
    is_update: bool,
    /// The value that an update was given.
    basis: Option<u32>,
}

pub struct Model<'a> {
    setup: &'a Setup,
    pub capacity: u64,
    now: u64,
    issued: u32,
    pub entries: BTreeMap<u8, Entry>,
    pub flights: BTreeMap<u8, Flight>,
    /// What the listener must hear before the present call returns.
    pub owed: BTreeMap<u32, RemovalCause>,
    /// What it must hear some time.
    pub expired: BTreeSet<u32>,
    written: Vec<u32>,
    /// The greatest weight that the present call would have reached if it evicted nothing.
    peak: u128,
    /// The keys of the present call and of those nested in it.
    pub touched: BTreeSet<u8>,
}

impl<'a> Model<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let (entries, flights, owed, expired, written, touched) = Default::default();
        let (capacity, now, issued, peak) = (setup.capacity.get(), 0, 0, 0);
        Self {
            setup,
            capacity,
            now,
            issued,
            entries,
            flights,
            owed,
            expired,
            written,
            peak,
            touched,
        }
    }

    pub fn next_id(&mut self) -> u32 {
        self.issued += 1;
        self.issued
    }

    fn after(&self, span: Option<Span>) -> u64 {
        let finite = span.map(Span::get).filter(|&span| span < FOR_EVER);
        finite.map_or(NEVER, |span| self.now.saturating_add(span.as_nanos() as u64).min(NEVER - 1))
    }

    pub fn advance(&mut self, span: Span) {
        let leap = span.get().min(FOR_EVER).as_nanos() as u64;
        self.now = self.now.saturating_add(leap).min(NEVER - 1);
    }

    pub fn weight(&self) -> u128 {
        self.entries.values().map(|entry| u128::from(entry.weight)).sum()
    }

    pub fn peek(&mut self, key: u8) -> Option<u32> {
        self.touched.insert(key);
        self.entries.get(&key).map(|entry| entry.id)
    }

    pub fn read(&mut self, key: u8) -> Option<u32> {
        let idle_ends = self.after(self.setup.time_to_idle);
        self.entries.entry(key).and_modify(|entry| entry.idle_ends = idle_ends);
        self.peek(key)
    }

    /// The value that a loading call returns without loading.
    pub fn read_fresh(&mut self, key: u8) -> Option<u32> {
        let id = self.read(key)?;
        (self.now < self.entries[&key].stale_from || self.flights.contains_key(&key)).then_some(id)
    }

    pub fn write(&mut self, key: u8, id: u32, recipe: Recipe, lifetime: Option<Span>) -> bool {
        let first_id = self.entries.get(&key).map_or(id, |old| old.first_id);
        self.take(key, Replaced);
        let weight = if self.setup.weighted { recipe.weight.get().max(1) } else { 1 };
        if weight > self.capacity {
            return false;
        }
        let own = lifetime.or(recipe.lifetime.filter(|_| self.setup.values_expire));
        let life_ends = self.after(own.or(self.setup.time_to_live));
        let idle_ends = self.after(self.setup.time_to_idle);
        let stale_from = self.after(self.setup.refresh_after);
        self.entries.insert(key, Entry { id, first_id, weight, life_ends, idle_ends, stale_from });
        self.written.push(id);
        self.peak = self.peak.max(self.weight());
        true
    }

    pub fn remove(&mut self, key: u8) -> Option<u32> {
        self.take(key, Removed)
    }

    fn take(&mut self, key: u8, cause: RemovalCause) -> Option<u32> {
        self.touched.insert(key);
        self.flights.remove(&key);
        let id = self.entries.remove(&key)?.id;
        self.owed.insert(id, cause);
        Some(id)
    }

    pub fn retain(&mut self, keep: impl Fn(u8) -> bool) {
        self.flights.retain(|_, flight| flight.is_update);
        let rejected: Vec<_> = self.entries.keys().copied().filter(|&key| !keep(key)).collect();
        rejected.into_iter().for_each(|key| _ = self.remove(key));
    }

    /// Also overtakes an update of a value that has expired meanwhile.
    pub fn clear(&mut self) {
        self.flights.retain(|_, flight| flight.basis.is_none());
        self.retain(|_| false);
    }

    pub fn resize(&mut self, capacity: u64) {
        (self.capacity, self.peak) = (capacity, self.weight());
    }

    pub fn start(&mut self, key: u8, is_update: bool) -> Flight {
        let basis = self.peek(key).filter(|_| is_update);
        let flight = Flight { number: self.next_id(), is_update, basis };
        self.flights.insert(key, flight);
        flight
    }

    /// Whether the flight's result still counts.
    pub fn end(&mut self, key: u8, flight: Flight) -> bool {
        self.flights.get(&key) == Some(&flight) && self.flights.remove(&key).is_some()
    }

    fn has_expired(&self, entry: &Entry) -> bool {
        self.now >= entry.life_ends.min(entry.idle_ends)
    }

    /// Ends a call, given what the cache now holds and what its listener was told.
    pub fn reconcile(&mut self, held: &BTreeMap<u8, u32>, reports: Vec<(u32, RemovalCause)>) {
        for (key, &id) in held {
            let entry = self.entries.get(key).expect("the cache holds a key that it should not");
            assert_eq!(id, entry.id, "key {key} has the wrong value");
            assert!(!self.has_expired(entry), "key {key} has expired");
        }
        let is_batch = self.written.len() > 1 || self.owed.len() > 1;
        let was_pressed = std::mem::take(&mut self.peak) > u128::from(self.capacity);
        self.learn_victims(held, was_pressed, is_batch);
        let ended = self.entries.iter().filter(|(_, entry)| self.has_expired(entry));
        for key in ended.map(|(&key, _)| key).collect::<Vec<_>>() {
            self.expired.extend(self.entries.remove(&key).map(|entry| entry.id));
        }
        assert!(self.weight() <= u128::from(self.capacity), "the cache is over its capacity");
        for (id, cause) in reports {
            let owed = self.owed.remove(&id).or(self.expired.take(&id).map(|_| Expired));
            // One write of a batch may evict what the next would have replaced.
            let was_overtaken = is_batch && was_pressed && cause == Evicted && owed.is_some();
            assert!(owed == Some(cause) || was_overtaken, "value {id}: {cause:?}, not {owed:?}");
        }
        assert!(!self.setup.listens || self.owed.is_empty(), "not reported: {:?}", self.owed);
        self.owed.clear();
        self.written.clear();
    }

    fn learn_victims(&mut self, held: &BTreeMap<u8, u32>, was_pressed: bool, is_batch: bool) {
        let is_gone = |key, entry| !held.contains_key(key) && !self.has_expired(entry);
        let gone = self.entries.iter().filter(|&(key, entry)| is_gone(key, entry));
        let mut heaviest = None;
        for key in gone.map(|(&key, _)| key).collect::<Vec<_>>() {
            let victim = self.entries.remove(&key).expect("it was just listed");
            assert!(was_pressed, "key {key} vanished although there was room");
            assert_ne!(self.written.last(), Some(&victim.id), "the write of key {key} was dropped");
            self.flights.retain(|_, flight| flight.basis != Some(victim.id));
            self.owed.insert(victim.id, Evicted);
            heaviest = heaviest.max(Some(u128::from(victim.weight)));
        }
        if let Some(heaviest) = heaviest.filter(|_| !is_batch) {
            assert!(self.weight() + heaviest > u128::from(self.capacity), "too much was evicted");
        }
    }

    /// Ends a call that panicked, once its keys have been removed. It may have done any part of
    /// its work, but cannot have changed the value of another key.
    pub fn recover(&mut self, held: &BTreeMap<u8, u32>, reports: Vec<(u32, RemovalCause)>) {
        assert!(held.iter().all(|(key, id)| self.entries.get(key).is_some_and(|e| e.id == *id)));
        let gone = self.entries.extract_if(.., |key, _| !held.contains_key(key));
        let mut owed: BTreeSet<_> = gone.map(|(_, entry)| entry.id).collect();
        owed.extend(std::mem::take(&mut self.owed).into_keys());
        owed.append(&mut self.expired);
        reports.iter().for_each(|(id, _)| _ = owed.remove(id));
        assert!(!self.setup.listens || owed.is_empty(), "not reported: {owed:?}");
        (self.flights, self.written, self.peak) = Default::default();
    }
}
