//! What the listener knows of one subscription.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Instant;

use tokio::sync::oneshot;

use crate::spelling::Column;
use crate::subscription::{Invalidate, Subscription};
use crate::{Error, Table, payload};

pub(super) struct Member {
    subscription: Weak<Subscription>,
    pub(super) table: Table,
    pub(super) channel: String,
    /// The call of `listen` that waits for the first lease.
    started: Option<oneshot::Sender<Result<(), Error>>>,
    /// It came when the connections may already have been dead, so their failure is not its answer.
    joined_late: bool,
    /// What the cache's contents rest on. Without it there is no lease.
    known: Option<Known>,
    /// So that a lasting problem is logged once.
    last_warning: String,
}

pub(super) struct Known {
    pub(super) definition: Vec<u8>,
    pub(super) columns: Vec<Column>,
}

impl Member {
    pub(super) fn new(
        subscription: &Arc<Subscription>,
        started: oneshot::Sender<Result<(), Error>>,
    ) -> Self {
        Self {
            subscription: Arc::downgrade(subscription),
            table: subscription.table.clone(),
            channel: subscription.table.channel(),
            started: Some(started),
            joined_late: true,
            known: None,
            last_warning: String::new(),
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.subscription.strong_count() > 0
    }

    pub(super) fn is_starting(&self) -> bool {
        self.started.is_some()
    }

    pub(super) fn definition(&self) -> Option<&[u8]> {
        self.known.as_ref().map(|known| known.definition.as_slice())
    }

    pub(super) fn begin_session(&mut self) {
        self.joined_late = false;
    }

    pub(super) fn end_session(&mut self, error: &Error) {
        if !(self.is_starting() && self.joined_late) {
            self.suspend(error);
        }
    }

    pub(super) fn apply(&mut self, payload: &str) {
        // Otherwise the cache is emptied before it is next used.
        let Some(Known { columns, .. }) = &self.known else { return };
        let outcome = self.with_cache(|cache| {
            let outcome =
                payload::decode(payload, columns.len()).map(|key| cache.key(&key, columns));
            if outcome != Some(Ok(())) {
                cache.everything();
            }
            outcome.and_then(Result::err)
        });
        match outcome {
            Some(Some(reason)) => {
                self.warn(format!("emptying the cache of {}: {reason}", self.table))
            }
            Some(None) => {}
            None => self.leave(),
        }
    }

    /// Empties the cache, whose contents from now on rest on `known`.
    pub(super) fn restart(&mut self, known: Known) {
        if self.with_cache(|cache| cache.everything()).is_none() {
            return self.leave();
        }
        if self.known.replace(known).is_none() {
            log::info!("listening for changes to {}", self.table);
        }
        self.last_warning.clear();
    }

    pub(super) fn extend_lease(&mut self, until: Instant) {
        let Some(subscription) = self.subscription.upgrade() else { return };
        subscription.lease.extend(until);
        if let Some(started) = self.started.take() {
            let _ = started.send(Ok(()));
        }
    }

    /// Ends the lease. If there has never been one, `listen` fails.
    pub(super) fn suspend(&mut self, error: &Error) {
        self.revoke();
        if let Some(started) = self.started.take() {
            self.leave();
            let _ = started.send(Err(error.clone()));
        } else if self.is_active() {
            self.warn(format!("serving no cached rows of {}: {error}", self.table));
        }
    }

    /// `None` if the cache is gone, or the user's code panicked, which must not stop other caches.
    fn with_cache<T>(&self, change: impl FnOnce(&dyn Invalidate) -> T) -> Option<T> {
        let subscription = self.subscription.upgrade()?;
        let outcome = catch_unwind(AssertUnwindSafe(|| change(&*subscription.cache)));
        outcome.map_err(|_| log::error!("no longer caching {}, after a panic", self.table)).ok()
    }

    fn revoke(&mut self) {
        self.known = None;
        if let Some(subscription) = self.subscription.upgrade() {
            subscription.lease.revoke();
        }
    }

    fn leave(&mut self) {
        self.revoke();
        self.subscription = Weak::new();
    }

    fn warn(&mut self, warning: String) {
        if warning != self.last_warning {
            log::warn!("{warning}");
            self.last_warning = warning;
        }
    }
}

/// Covers a runtime that shuts down.
impl Drop for Member {
    fn drop(&mut self) {
        self.revoke();
    }
}
