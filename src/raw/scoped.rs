//! Lends a value to the calls that are nested in a closure, on the same thread.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;

use crate::sync::thread_local;

/// One call of [`Scoped::set`], on its thread's stack.
struct Frame {
    owner: *const (),
    value: *const (),
    outer: *const Frame,
}

// Without a destructor, so that it works from those of other thread-locals.
#[cfg(not(farsight_loom))]
thread_local!(static INNERMOST: Cell<*const Frame> = const { Cell::new(ptr::null()) });
#[cfg(farsight_loom)]
thread_local!(static INNERMOST: Cell<*const Frame> = Cell::new(ptr::null()));

/// A thread-local of one object, where `thread_local!` would be one of the whole program.
pub(crate) struct Scoped<T> {
    /// Gives each its own address.
    _byte: u8,
    _invariant: PhantomData<fn(T) -> T>,
}

impl<T> Scoped<T> {
    pub(crate) fn new() -> Self {
        Self { _byte: 0, _invariant: PhantomData }
    }

    /// Runs `body`, within which [`Self::with`] finds `value`.
    #[inline]
    pub(crate) fn set<R>(&self, value: &T, body: impl FnOnce() -> R) -> R {
        struct Restore(*const Frame);
        impl Drop for Restore {
            fn drop(&mut self) {
                INNERMOST.with(|innermost| innermost.set(self.0));
            }
        }
        let outer = INNERMOST.with(Cell::get);
        let (owner, value) = (ptr::from_ref(self).cast(), ptr::from_ref(value).cast());
        let frame = Frame { owner, value, outer };
        let _restore = Restore(outer);
        INNERMOST.with(|innermost| innermost.set(&raw const frame));
        body()
    }

    #[inline]
    pub(crate) fn with<R>(&self, visit: impl FnOnce(Option<&T>) -> R) -> R {
        let mut next = INNERMOST.with(Cell::get);
        // SAFETY: a frame is on the list only while its call of `set` runs further up this stack.
        while let Some(frame) = unsafe { next.as_ref() } {
            if frame.owner == ptr::from_ref(self).cast() {
                // SAFETY: that call still borrows both the value and its owner. So the owner is
                // `self` and no other at this address, and the value is a `T`.
                return visit(Some(unsafe { &*frame.value.cast() }));
            }
            next = frame.outer;
        }
        visit(None)
    }
}
