//! Keeps a panic in the user's code from cutting a batch short or leaking a result.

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

/// Rust leaks a result that is being returned if a local's destructor panics. A leaked value is
/// never dropped, and a leaked guard holds its entry or blocks its key for good.
#[inline(always)]
pub(crate) fn drop_before_returning<T>(local: impl Sized, result: T) -> T {
    drop(local);
    result
}
