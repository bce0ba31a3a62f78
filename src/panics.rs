//! Lets a batch of calls into the user's code finish although one of them panics.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The first panic of a batch, held until the batch is over.
#[derive(Default)]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    #[inline]
    pub(crate) fn catch(&mut self, call: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(call)) {
            self.0.get_or_insert(panic);
        }
    }

    /// Drops the two apart, since a second panic within one drop would abort.
    #[inline]
    pub(crate) fn drop_entry<K, V>(&mut self, (key, value): (K, Option<V>)) {
        self.catch(|| drop(key));
        self.catch(|| drop(value));
    }

    /// Passes the panic on, unless another is already on its way to the caller.
    #[inline]
    pub(crate) fn resume(self) {
        if let Some(panic) = self.0
            && !std::thread::panicking()
        {
            resume_unwind(panic);
        }
    }
}
