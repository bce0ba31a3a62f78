//! The future of an async loading call. It is written out because an `async fn` holds a future that
//! it is given at least twice, and loaders can be large.

use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::claim::{Claim, Lookup};
use crate::panics::drop_before_returning;
use crate::shard::Runner;

pin_project_lite::pin_project! {
    /// In this order, so that a cancelled loader is dropped after its claim has ended.
    pub(super) struct Loading<'a, K, V, S, Begin, A, L, Wrap, Unwrap> {
        // Gives the value on a hit, and otherwise the future that leads to the value or the claim.
        begin: Option<Begin>,
        claim: Option<Claim<'a, K, V, S>>,
        #[pin]
        lookup: Option<A>,
        #[pin]
        loader: Option<L>,
        // Turn the loader's output into a `Result`, and the call's `Result` into its output.
        conversions: (Wrap, Unwrap),
    }
}

impl<K, V, S, Begin, A, L, Wrap, Unwrap> Loading<'_, K, V, S, Begin, A, L, Wrap, Unwrap> {
    #[inline(always)]
    pub(super) fn new(begin: Begin, loader: L, wrap: Wrap, unwrap: Unwrap) -> Self {
        let (begin, loader) = (Some(begin), Some(loader));
        Self { begin, claim: None, lookup: None, loader, conversions: (wrap, unwrap) }
    }
}

impl<'a, K, V, S, Begin, A, L, Wrap, Unwrap, E> Loading<'a, K, V, S, Begin, A, L, Wrap, Unwrap>
where
    K: Hash + Eq,
    V: Clone,
    A: Future<Output = Result<Lookup<'a, K, V, S>, Arc<E>>>,
    L: Future,
    Wrap: Fn(L::Output) -> Result<V, E>,
    E: Send + Sync + 'static,
{
    #[inline(never)]
    fn poll_miss(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<V, Arc<E>>> {
        const POLLED_AGAIN: &str = "a future is not polled once it is ready";
        let this = self.project();
        // Held here while the loader runs, so that a panic ends it at once.
        let mut claim = match this.claim.take() {
            Some(claim) => {
                claim.pending.set_runner(&Runner::here());
                claim
            }
            None => match ready!(this.lookup.as_pin_mut().expect(POLLED_AGAIN).poll(context))? {
                Lookup::Hit(value) => return Poll::Ready(Ok(value)),
                Lookup::Miss(claim) => claim,
                Lookup::Stale(old, claim) => drop_before_returning(old, claim),
            },
        };
        let Poll::Ready(output) = this.loader.as_pin_mut().expect(POLLED_AGAIN).poll(context)
        else {
            claim.pending.set_runner(&Runner::last_seen_here());
            *this.claim = Some(claim);
            return Poll::Pending;
        };
        Poll::Ready(claim.conclude(this.conversions.0(output)))
    }
}

impl<'a, K, V, S, Begin, A, L, Wrap, Unwrap, E, T> Future
    for Loading<'a, K, V, S, Begin, A, L, Wrap, Unwrap>
where
    K: Hash + Eq,
    V: Clone,
    // Not `FnOnce`, whose shim the compiler does not inline.
    Begin: Fn() -> Result<V, A>,
    A: Future<Output = Result<Lookup<'a, K, V, S>, Arc<E>>>,
    L: Future,
    Wrap: Fn(L::Output) -> Result<V, E>,
    Unwrap: Fn(Result<V, Arc<E>>) -> T,
    E: Send + Sync + 'static,
{
    type Output = T;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let result = 'result: {
            let mut this = self.as_mut().project();
            if let Some(begin) = this.begin.take() {
                match begin() {
                    Ok(value) => break 'result Ok(value),
                    Err(lookup) => this.lookup.set(Some(lookup)),
                }
            }
            ready!(self.as_mut().poll_miss(context))
        };
        let mut this = self.project();
        this.loader.set(None);
        Poll::Ready(this.conversions.1(result))
    }
}
