//! Telling the owner what left, and why.

use super::Inner;
use crate::panics::FirstPanic;
use crate::shard::Listener;

/// Why a value left the cache. See [`on_removal`](crate::CacheBuilder::on_removal).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// The policy chose it, to make room.
    Evicted,
    /// Its time ran out, whichever call then found it.
    Expired,
    /// Its key was written again.
    Replaced,
    /// A call such as `remove`, `retain` or `clear` took it out.
    Removed,
}

impl<K, V, S> Listener<K, V> for Inner<K, V, S> {
    fn removed(&self, key: &K, value: &V, cause: RemovalCause) {
        // The observer hashes the key, and a panic in that must not cost the listener its call.
        let mut panic = FirstPanic::default();
        if let (Some(observer), RemovalCause::Expired) = (&self.observer, cause) {
            panic.catch(|| observer.expired(&self.engine, key));
        }
        if let Some(listener) = &self.listener {
            listener(key, value, cause);
        }
        panic.resume();
    }
}
