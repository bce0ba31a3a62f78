//! Removes one key.

use std::mem::needs_drop;

use equivalent::Equivalent;

use super::Search;
use crate::RemovalCause;
use crate::policy::Slot;
use crate::raw::EntryRef;
use crate::shard::loading::Stake;
use crate::shard::{Address, Engine, Removals};

/// What a removal is after.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    /// The key's value, as a running update leaves it.
    Value,
    /// The value in this slot, which the caller keeps from naming another, and no later one.
    Slot(Slot),
    /// The key, whatever its value is or is about to be.
    Key,
}

impl<K, V> Engine<K, V> {
    /// Removes the key and overtakes its load. Returns its entry if that was live.
    pub(crate) fn remove<'a, Q: Equivalent<K> + ?Sized>(
        &'a self,
        at: Address,
        key: &Q,
        target: Target,
        removals: &mut Removals<'a, K, V>,
    ) -> Option<EntryRef<'a, K, V>> {
        let (mut search, mut may_wait) = (Search::start(self, at, key), target != Target::Key);
        loop {
            let mut locked = self.lock_confirmed(&mut search, key);
            if matches!(target, Target::Slot(slot) if Some(slot) != search.slot()) {
                return None;
            }
            let cause = search.slot().map(|slot| locked.cause(slot, RemovalCause::Removed));
            let is_live = cause == Some(RemovalCause::Removed);
            if let Some(update) = search.update(&locked.state().pending).filter(|_| may_wait)
                && (target == Target::Value || is_live)
            {
                let mut waiting = locked.join(update);
                drop(locked);
                search.take_entry();
                may_wait = waiting.block(Stake::Removal);
                search.go_on(self, key);
                continue;
            }
            search.overtake_pending(&mut locked, RemovalCause::Removed);
            let entry = search.take_entry()?;
            removals.be_prompt();
            if needs_drop::<(K, V)>() {
                // It is retired only once the caller has let go of it.
                removals.queue_all();
            }
            locked.remove(entry.slot(), cause?, removals);
            locked.unlock(removals);
            return is_live.then_some(entry);
        }
    }
}
