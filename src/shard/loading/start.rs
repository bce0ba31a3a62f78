//! Starts a load or an update, or finds that another caller has.

use super::table::{Kind, Status};
use super::{Runner, Stake, Ticket, Waiting};
use crate::RemovalCause;
use crate::clock::NEVER;
use crate::panics::drop_before_returning;
use crate::policy::Eviction;
use crate::raw::{EntryRef, prefetch};
use crate::shard::locked::Locked;
use crate::shard::write::Search;
use crate::shard::{Address, Engine};

/// What a caller that wants a key's value is to do.
pub(crate) enum Start<'a, K, V> {
    /// Nothing: this value will do.
    Use(EntryRef<'a, K, V>),
    Wait(Waiting<V>),
    /// Load it. There may be an old value that is still live and usable.
    Load(Ticket, Option<EntryRef<'a, K, V>>),
}

impl<K: Eq, V> Engine<K, V> {
    /// Starts a load where nothing else has the key's hash, as nearly always after a miss.
    /// Otherwise it gives the key back, for [`Self::start_load`].
    #[inline(always)]
    pub(crate) fn try_start_load(&self, at: Address, key: K, runner: Runner) -> Result<Ticket, K> {
        let shard = self.table.shard(at.shard);
        shard.prefetch_ledger();
        let mut locked = self.locked::<true>(shard.lock(), at.shard, 0);
        locked.state().policy.expect(at.hash);
        if locked.writer.links_hash(at.hash) || locked.state().pending.lists_hash(at.hash) {
            return Err(key);
        }
        Ok(locked.list(at, key, Kind::Load, runner))
    }

    pub(crate) fn start_load(
        &self,
        at: Address,
        key: K,
        is_usable: &mut impl FnMut(&V) -> bool,
        runner: Runner,
    ) -> Start<'_, K, V> {
        let (mut search, mut now, mut usable) = (Search::unstarted(at), 0, false);
        loop {
            if search.go_on(self, &key) {
                now = self.now_for(&search);
                usable = search.entry().is_some_and(|entry| {
                    let times = self.expiry.of_entry(at.shard, entry);
                    times.is_none_or(|it| it.deadline(now).is_some()) && is_usable(entry.value())
                });
            }
            let mut locked = self.lock(at.shard, now);
            if !search.is_confirmed(&locked) {
                continue;
            }
            let (slot, running) = (
                search.slot(),
                search.update(&locked.state().pending).or(search.load(&locked.state().pending)),
            );
            let old = search.take_entry().filter(|entry| !locked.has_expired(entry.slot()));
            let times = old.as_ref().and_then(|entry| locked.times(entry.slot()));
            let stale_times = times.filter(|times| times.wants_refresh(now));
            let old = match (old, running) {
                (Some(old), _) if usable && (running.is_some() || stale_times.is_none()) => {
                    return drop_before_returning((locked, key), Start::Use(old));
                }
                (_, Some(running)) => {
                    let waiting = locked.join(running);
                    return drop_before_returning((locked, key), Start::Wait(waiting));
                }
                (old, None) => old,
            };
            // Others then get the old value as any other hit, without asking who is loading.
            let refreshes = stale_times.inspect(|times| times.set_refresh(NEVER)).is_some();
            let kind = if refreshes { Kind::Refresh } else { Kind::Load };
            let ticket = locked.list(at, key, kind, runner);
            slot.inspect(|&slot| locked.state_mut().pending.note_entry(ticket.id, slot, false));
            return Start::Load(ticket, old.filter(|_| usable));
        }
    }

    /// Starts an update, after any earlier one of its key, and returns the key's live entry. One
    /// that `may_keep` the entry as it is only pauses the key's load.
    ///
    /// Panics if the earlier update cannot end before this one does.
    pub(crate) fn start_update(
        &self,
        at: Address,
        key: K,
        may_keep: bool,
    ) -> (Ticket, Option<EntryRef<'_, K, V>>) {
        let mut search = Search::start(self, at, &key);
        loop {
            let mut locked = self.lock_confirmed(&mut search, &key);
            if let Some(earlier) = search.update(&locked.state().pending) {
                let mut waiting = locked.join(earlier);
                drop(locked);
                search.take_entry();
                assert!(
                    waiting.block(Stake::Update),
                    "deadlock: this update waits for another of the same key, which cannot end \
                     before this one does (an update within an update of the same key, or updates \
                     on several threads that update each other's keys)"
                );
                search.go_on(self, &key);
                continue;
            }
            let (slot, load) = (search.slot(), search.load(&locked.state().pending));
            let given = search.take_entry().filter(|entry| !locked.has_expired(entry.slot()));
            let ticket = locked.list(at, key, Kind::Update, Runner::here());
            let table = &mut locked.state_mut().pending;
            slot.inspect(|&slot| table.note_entry(ticket.id, slot, given.is_some()));
            match load {
                Some(load) if may_keep => {
                    locked.state_mut().pending[load].status = Status::PausedBy(ticket.id);
                }
                Some(load) => locked.overtake(load, RemovalCause::Replaced),
                None => {}
            }
            return (ticket, given);
        }
    }
}

impl<K, V, const OPTIONS: bool> Locked<'_, K, V, OPTIONS> {
    #[inline(always)]
    fn list(&mut self, at: Address, key: K, kind: Kind, runner: Runner) -> Ticket {
        let [key, tables_key] = self.writer.reserve(key);
        if self.engine.weighted || self.engine.keeps_time() {
            // These lines can arrive while the loader runs.
            prefetch(self.state().weights.as_ptr().wrapping_add(key.slot() as usize));
            self.prefetch_times(key.slot());
        }
        Ticket { at, id: self.state_mut().pending.insert(tables_key, at.hash, kind, runner), key }
    }
}
