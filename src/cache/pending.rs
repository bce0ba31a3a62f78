//! The duty of a caller whose load or update is pending: to end it, whatever happens.

use std::borrow::Cow;
use std::hash::Hash;
use std::mem::replace;

use super::Cache;
use super::write::Terms;
use crate::clock::after;
use crate::panics::FirstPanic;
use crate::shard::{Outcome, Runner, Stored, Ticket, Wakeup};

/// Dropping it, in a panic or with a cancelled future, lets a waiter take over.
pub(super) struct Pending<'a, K, V, S> {
    pub(super) cache: Cow<'a, Cache<K, V, S>>,
    hash: u64,
    right: Right<K>,
    /// Whether the key had a live and usable value when it began.
    pub(super) has_old_value: bool,
}

enum Right<K> {
    Listed(Ticket),
    /// The key's real load waits for this caller, who loads it again and stores nothing.
    Unshared(K),
    Ended,
}

impl<'a, K, V, S> Pending<'a, K, V, S> {
    #[inline(always)]
    pub(super) fn listed(cache: &'a Cache<K, V, S>, hash: u64, ticket: Ticket) -> Self {
        let right = Right::Listed(ticket);
        Self { cache: Cow::Borrowed(cache), hash, right, has_old_value: false }
    }

    pub(super) fn unshared(cache: &'a Cache<K, V, S>, hash: u64, key: K) -> Self {
        Self {
            cache: Cow::Borrowed(cache),
            hash,
            right: Right::Unshared(key),
            has_old_value: false,
        }
    }

    #[inline(always)]
    pub(super) fn key(&self) -> &K {
        match &self.right {
            Right::Listed(ticket) => self.cache.inner.engine.key_of(ticket),
            Right::Unshared(key) => key,
            Right::Ended => unreachable!("whoever ends it lets go of it"),
        }
    }

    /// The key's live value now, if this was to replace one.
    pub(super) fn old_value(&self) -> Option<V>
    where
        K: Eq,
        V: Clone,
    {
        let entry = self.has_old_value.then(|| self.cache.inner.peek(self.hash, self.key()))??;
        Some(entry.value().clone())
    }

    pub(super) fn set_runner(&self, runner: &Runner) {
        if let Right::Listed(ticket) = &self.right {
            self.cache.inner.engine.set_runner(ticket, runner);
        }
    }

    /// Moves the duty to a value that borrows nothing.
    pub(super) fn detach(&mut self) -> Pending<'static, K, V, S> {
        self.set_runner(&Runner::elsewhere());
        let right = replace(&mut self.right, Right::Ended);
        let cache = Cow::Owned(Cache::clone(&self.cache));
        Pending { cache, hash: self.hash, right, has_old_value: self.has_old_value }
    }

    #[inline(always)]
    fn take_ticket(&mut self) -> Option<Ticket> {
        match replace(&mut self.right, Right::Ended) {
            Right::Listed(ticket) => Some(ticket),
            _ => None,
        }
    }

    /// Ends it with no change to the key.
    pub(super) fn give_up(&mut self, outcome: Option<Outcome<V>>) {
        let Some(ticket) = self.take_ticket() else { return };
        let (inner, mut panic, mut retry_at) = (&*self.cache.inner, FirstPanic::default(), 0);
        if inner.refresh_pause > 0 {
            panic.catch(|| retry_at = after(inner.engine.now(), inner.refresh_pause));
        }
        let (mut removals, mut wakeup) = (inner.removals(), Wakeup::nobody());
        inner.engine.end_unchanged(ticket, retry_at, &mut wakeup, &mut removals);
        wakeup.send(|| outcome);
        drop(removals);
        panic.resume();
    }
}

impl<K: Hash, V, S> Pending<'_, K, V, S> {
    /// Ends a load by storing `value`, unless it was overtaken. Those who wait get `for_waiters`.
    #[inline(always)]
    pub(super) fn store(
        &mut self,
        value: V,
        terms: Terms,
        for_waiters: &dyn Fn() -> Option<Outcome<V>>,
    ) -> Stored {
        if self.cache.inner.is_bare(self.hash, terms) {
            self.store_as::<false>(value, terms, for_waiters)
        } else {
            self.store_as::<true>(value, terms, for_waiters)
        }
    }

    /// [`Self::store`] for an update too, which needs `OPTIONS`.
    #[inline(never)]
    pub(super) fn store_as<const OPTIONS: bool>(
        &mut self,
        value: V,
        terms: Terms,
        for_waiters: &dyn Fn() -> Option<Outcome<V>>,
    ) -> Stored {
        let Right::Listed(ticket) = &self.right else { return Stored::Overtaken };
        let inner = &*self.cache.inner;
        let write =
            inner.prepare_write::<OPTIONS>(self.hash, inner.engine.key_of(ticket), &value, terms);
        let Right::Listed(ticket) = replace(&mut self.right, Right::Ended) else { unreachable!() };
        inner.finish_write(
            write,
            #[inline(always)]
            |new, removals| {
                let mut wakeup = Wakeup::nobody();
                let stored = inner.engine.end_with_value::<OPTIONS>(
                    ticket,
                    value,
                    new,
                    &mut wakeup,
                    removals,
                );
                wakeup.send(for_waiters);
                stored
            },
        )
    }

    /// Ends it by removing the key's value, unless it was overtaken.
    pub(super) fn remove(&mut self, for_waiters: Option<Outcome<V>>) {
        let inner = &*self.cache.inner;
        let name = inner.observer.as_ref().map(|observer| observer.name(self.hash, self.key()));
        let now = inner.engine.now_if_timed();
        let Right::Listed(ticket) = replace(&mut self.right, Right::Ended) else { return };
        let (mut removals, mut wakeup) = (inner.removals(), Wakeup::nobody());
        let removed = inner.engine.end_with_removal(ticket, now, &mut wakeup, &mut removals);
        wakeup.send(|| for_waiters);
        if let (Some(observer), Some(name), true) = (&inner.observer, name, removed) {
            observer.removed(&inner.engine, name);
        }
    }
}

impl<K, V, S> Drop for Pending<'_, K, V, S> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Right::Listed(_) = self.right {
            self.give_up(None);
        }
    }
}
