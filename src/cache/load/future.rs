//! The future of an async loading call. It is written out because an `async fn` holds a future that
//! it is given at least twice, and loaders can be large.

use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::claim::{Claim, Lookup};
use crate::shard::Runner;

pin_project_lite::pin_project! {
    /// In this order, so that a cancelled loader is dropped after its claim has ended.
    pub(super) struct Loading<'a, K, V, S, A, L, Wrap, Unwrap> {
        claim: Option<Claim<'a, K, V, S>>,
        #[pin]
        lookup: A,
        #[pin]
        loader: Option<L>,
        // Turn the loader's output into a `Result`, and the call's `Result` into its output.
        conversions: (Wrap, Unwrap),
    }
}

impl<K, V, S, A, L, Wrap, Unwrap> Loading<'_, K, V, S, A, L, Wrap, Unwrap> {
    #[inline(always)]
    pub(super) fn new(lookup: A, loader: L, wrap: Wrap, unwrap: Unwrap) -> Self {
        Self { claim: None, lookup, loader: Some(loader), conversions: (wrap, unwrap) }
    }
}

impl<'a, K, V, S, A, L, Wrap, Unwrap, E, T> Future for Loading<'a, K, V, S, A, L, Wrap, Unwrap>
where
    K: Hash + Eq,
    V: Clone,
    A: Future<Output = Result<Lookup<'a, K, V, S>, Arc<E>>>,
    L: Future,
    Wrap: Fn(L::Output) -> Result<V, E>,
    Unwrap: Fn(Result<V, Arc<E>>) -> T,
    E: Send + Sync + 'static,
{
    type Output = T;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let mut this = self.project();
        let (wrap, unwrap) = this.conversions;
        let result = 'result: {
            // Held here while the loader runs, so that a panic ends it at once.
            let mut claim = match this.claim.take() {
                Some(claim) => {
                    claim.pending.set_runner(&Runner::here());
                    claim
                }
                None => match ready!(this.lookup.poll(context)) {
                    Ok(Lookup::Hit(value)) => break 'result Ok(value),
                    Ok(Lookup::Miss(claim) | Lookup::Stale(_, claim)) => claim,
                    Err(error) => break 'result Err(error),
                },
            };
            let loader =
                this.loader.as_mut().as_pin_mut().expect("it is not polled once it is ready");
            let Poll::Ready(output) = loader.poll(context) else {
                claim.pending.set_runner(&Runner::last_seen_here());
                *this.claim = Some(claim);
                return Poll::Pending;
            };
            claim.conclude(wrap(output))
        };
        this.loader.set(None);
        Poll::Ready(unwrap(result))
    }
}
