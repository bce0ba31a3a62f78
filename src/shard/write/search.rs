//! Finds a key's entry, and its pending load and update, without running `Eq` under the lock.
//!
//! The writer first looks as a reader would. Under the lock it confirms, by slot numbers and
//! hashes alone, that what it saw still holds, and otherwise looks again. Pending keys can be found
//! only under the lock, so each that has the key's hash is borrowed there and compared outside.

use equivalent::Equivalent;

use crate::policy::Slot;
use crate::raw::{EntryRef, KeyRef};
use crate::shard::loading::{Id, Kind};
use crate::shard::locked::Locked;
use crate::shard::{Address, Engine};

/// Counts the entries that have arrived in a shard, in a few classes of hashes. A count that has
/// not moved is how a writer confirms that its key is absent although another has the same hash.
#[derive(Default)]
pub(in crate::shard) struct Arrivals([u32; 2]);

impl Arrivals {
    #[inline(always)]
    fn of(&mut self, hash: u32) -> &mut u32 {
        &mut self.0[hash as usize % self.0.len()]
    }

    #[inline(always)]
    pub(super) fn count(&mut self, hash: u32) {
        *self.of(hash) = self.of(hash).wrapping_add(1);
    }
}

pub(in crate::shard) struct Search<'a, K, V> {
    at: Address,
    /// Live or not.
    pub(in crate::shard) entry: Option<EntryRef<'a, K, V>>,
    collisions: Option<Collisions<'a, K, V>>,
}

/// What is known of others with the key's hash. Loads and updates go by their serial numbers.
struct Collisions<'a, K, V> {
    arrivals: Option<u32>,
    /// Those up to this one have been compared.
    compared: u64,
    next: Option<(u64, Kind, KeyRef<'a, K, V>)>,
    load: Option<u64>,
    update: Option<u64>,
}

impl<'a, K, V> Search<'a, K, V> {
    /// Takes the key for absent until it has looked.
    #[inline(always)]
    pub(in crate::shard) fn new(at: Address) -> Self {
        Self { at, entry: None, collisions: None }
    }

    #[inline(always)]
    pub(in crate::shard) fn slot(&self) -> Option<Slot> {
        self.entry.as_ref().map(EntryRef::slot)
    }

    /// Runs the user's `Eq`, and says whether it has looked the entry up anew.
    #[inline(always)]
    pub(in crate::shard) fn look<Q>(&mut self, engine: &'a Engine<K, V>, key: &Q) -> bool
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.collisions.as_mut().is_some_and(|collisions| collisions.compare_next(key)) {
            return false;
        }
        self.entry = None;
        self.entry = engine.table.find(|| engine.reader(), self.at.shard, self.at.hash, key);
        true
    }

    /// Whether all that was seen still holds, and nothing is left to compare.
    #[inline(always)]
    pub(in crate::shard) fn confirm(&mut self, locked: &mut Locked<'a, K, V>) -> bool {
        let Address { hash, .. } = self.at;
        let entry_holds = match &self.entry {
            Some(entry) => locked.writer.links(hash, entry.slot()),
            None => !locked.writer.links_hash(hash) || self.confirm_no_arrival(locked),
        };
        entry_holds && (!locked.state().pending.lists_hash(hash) || self.confirm_pending(locked))
    }

    fn collisions(&mut self) -> &mut Collisions<'a, K, V> {
        let unknown =
            Collisions { arrivals: None, compared: 0, next: None, load: None, update: None };
        self.collisions.get_or_insert(unknown)
    }

    #[cold]
    #[inline(never)]
    fn confirm_no_arrival(&mut self, locked: &mut Locked<'a, K, V>) -> bool {
        let arrivals = *locked.state_mut().arrivals.of(self.at.hash);
        self.collisions().arrivals.replace(arrivals) == Some(arrivals)
    }

    #[cold]
    #[inline(never)]
    fn confirm_pending(&mut self, locked: &Locked<'a, K, V>) -> bool {
        let listed = locked.state().pending.with_hash(self.at.hash).map(|(_, pending)| pending);
        let seen = self.collisions();
        let next = listed.filter(|it| it.serial > seen.compared).min_by_key(|it| it.serial);
        seen.next = next.map(|it| (it.serial, it.kind, locked.writer.protect_key(&it.key)));
        seen.next.is_none()
    }

    /// The key's pending load, once confirmed.
    #[inline(always)]
    pub(in crate::shard) fn load(&self, locked: &Locked<'a, K, V>) -> Option<Id> {
        locked.state().pending.find(self.at.hash, self.collisions.as_ref()?.load?)
    }

    /// The key's pending update, once confirmed.
    #[inline(always)]
    pub(in crate::shard) fn update(&self, locked: &Locked<'a, K, V>) -> Option<Id> {
        locked.state().pending.find(self.at.hash, self.collisions.as_ref()?.update?)
    }

    /// For a write of the key, which has this `cause` for the value before it.
    #[inline(always)]
    pub(super) fn overtake_pending(
        &self,
        locked: &mut Locked<'a, K, V>,
        cause: crate::RemovalCause,
    ) {
        if self.collisions.is_some() {
            crate::hint::cold_path();
            self.load(locked).inspect(|&load| locked.overtake(load, cause));
            self.update(locked).inspect(|&update| locked.overtake(update, cause));
        }
    }
}

impl<K, V> Collisions<'_, K, V> {
    /// Says whether there was a key to compare.
    #[cold]
    #[inline(never)]
    fn compare_next<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) -> bool {
        let Some((serial, kind, other)) = self.next.take() else { return false };
        if key.equivalent(other.key()) {
            *if kind == Kind::Update { &mut self.update } else { &mut self.load } = Some(serial);
        }
        self.compared = serial;
        true
    }
}
