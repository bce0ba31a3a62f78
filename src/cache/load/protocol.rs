//! How a caller comes by a key's value, or by the right to load it.
//!
//! This is written once, as a future. A blocking call polls that future a single time, having told
//! it to park the thread where it would otherwise return `Pending`.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::Hash;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::claim::{Claim, Lookup};
use crate::cache::pending::Pending;
use crate::cache::{Cache, Inner};
use crate::panics::drop_before_returning;
use crate::shard::{Outcome, Read, Runner, Start, Waiting};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    Thread,
    Task,
}

impl Caller {
    /// Waits for a load to end. Returns false if that load needs this caller to go on.
    pub(super) async fn wait<V>(self, waiting: &mut Waiting<V>) -> bool {
        match self {
            Self::Thread => waiting.block_for_load(),
            Self::Task if waiting.is_nested() => false,
            Self::Task => {
                waiting.await;
                true
            }
        }
    }
}

/// Runs a future that was made for [`Caller::Thread`].
#[inline(always)]
pub(super) fn run_blocking<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a thread parks where a task would yield"),
    }
}

#[inline(always)]
pub(super) fn infallible<T>(result: Result<T, Arc<Infallible>>) -> T {
    result.unwrap_or_else(|error| match *error {})
}

/// The test of a caller that takes whatever is cached.
#[inline(always)]
pub(super) fn any_value<V>(_: &V) -> bool {
    true
}

/// What an ended load leaves for a waiter, if it is anything that the waiter can return.
pub(super) fn shared_result<V: Clone, E: Send + Sync + 'static>(
    waiting: &Waiting<V>,
    is_usable: impl FnOnce(&V) -> bool,
) -> Option<Result<V, Arc<E>>> {
    match waiting.outcome()? {
        Outcome::Value(value) => is_usable(value).then(|| Ok(value.clone())),
        Outcome::Error(error) => Arc::clone(error).downcast().ok().map(Err),
        Outcome::NotFound => None,
    }
}

pub(super) enum Turn<'a, K, V, S> {
    Use(V),
    Wait(Waiting<V>),
    /// With the old value, if there is one.
    Load(Pending<'a, K, V, S>, Option<V>),
}

impl<K, V: Clone, S> Inner<K, V, S> {
    /// The key's value, unless it is missing, unusable or due for a refresh.
    #[inline(always)]
    pub(super) fn hit<Q: Hash + Eq + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        is_usable: impl FnOnce(&V) -> bool,
    ) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.read(hash, key, |read| match read {
            Read::Fresh(entry) if is_usable(entry.value()) => Some(entry.value().clone()),
            _ => None,
        })
    }
}

impl<K: Hash + Eq, V: Clone, S> Cache<K, V, S> {
    /// The load of a key that is missing and that nobody else is loading, or else the key back.
    #[inline(always)]
    pub(super) fn try_start(
        &self,
        hash: u64,
        key: K,
        runner: Runner,
    ) -> Result<Pending<'_, K, V, S>, K> {
        let engine = &self.inner.engine;
        let ticket = engine.try_start_load(engine.address(hash), key, runner)?;
        Ok(Pending::listed(self, hash, ticket))
    }

    pub(super) fn take_turn(
        &self,
        hash: u64,
        key: K,
        is_usable: &mut impl FnMut(&V) -> bool,
        runner: Runner,
    ) -> Turn<'_, K, V, S> {
        let engine = &self.inner.engine;
        match engine.start_load(engine.address(hash), key, is_usable, runner) {
            Start::Use(entry) => Turn::Use(entry.value().clone()),
            Start::Wait(waiting) => Turn::Wait(waiting),
            Start::Load(ticket, old) => {
                let mut pending = Pending::listed(self, hash, ticket);
                pending.has_old_value = old.is_some();
                let old = old.map(|entry| entry.value().clone());
                Turn::Load(pending, old)
            }
        }
    }

    /// Goes on where [`Self::try_start`] has given back `owned`. The error is another caller's.
    pub(super) async fn value_or_claim<Q, E>(
        &self,
        hash: u64,
        (key, owned): (&Q, K),
        mut is_usable: impl FnMut(&V) -> bool,
        caller: Caller,
        runner: fn() -> Runner,
    ) -> Result<Lookup<'_, K, V, S>, Arc<E>>
    where
        Q: ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let mut owned = Some(owned);
        loop {
            let owned = owned.take().unwrap_or_else(|| key.to_owned());
            let mut waiting = match self.take_turn(hash, owned, &mut is_usable, runner()) {
                Turn::Use(value) => return Ok(Lookup::Hit(value)),
                Turn::Load(pending, None) => return Ok(Lookup::Miss(Claim::start(pending))),
                Turn::Load(pending, Some(old)) => {
                    return Ok(Lookup::Stale(old, Claim::start(pending)));
                }
                Turn::Wait(waiting) => waiting,
            };
            if !caller.wait(&mut waiting).await {
                let pending = Pending::unshared(self, hash, key.to_owned());
                return Ok(Lookup::Miss(Claim::start(pending)));
            }
            if let Some(result) = shared_result(&waiting, &mut is_usable) {
                return drop_before_returning(waiting, result.map(Lookup::Hit));
            }
        }
    }
}
