//! Panics: planted in the user's code, and those that the cache promises.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind, set_hook, take_hook};
use std::sync::Once;

use crate::session::Session;
use crate::tracked;

#[derive(Clone, Copy, PartialEq)]
enum Fuse {
    Unlit,
    /// The user's code may run so many more times.
    Burning(u8),
    Blown {
        in_destructor: bool,
    },
}

thread_local! {
    static FUSE: Cell<Fuse> = const { Cell::new(Fuse::Unlit) };
    static EXPECTS_PANIC: Cell<bool> = const { Cell::new(false) };
}

fn burn(in_destructor: bool) {
    let Fuse::Burning(left) = FUSE.get() else { return };
    FUSE.set(left.checked_sub(1).map_or(Fuse::Blown { in_destructor }, Fuse::Burning));
    if left == 0 {
        // Unlike `panic!`, this skips the hook by which the fuzzer learns of a failure.
        resume_unwind(Box::new(()));
    }
}

/// Stands at the start of all of the user's code.
pub fn may_panic() {
    burn(false);
}

pub fn may_panic_in_destructor() {
    burn(true);
}

/// Whether a planted panic is on its way, so that the model is out of step.
pub fn has_panicked() -> bool {
    matches!(FUSE.get(), Fuse::Blown { .. })
}

pub fn without_panics<T>(work: impl FnOnce() -> T) -> T {
    let fuse = FUSE.replace(Fuse::Unlit);
    let result = work();
    FUSE.set(fuse);
    result
}

/// For an update within an update of the same key.
pub fn assert_deadlock(update: impl FnOnce()) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let fail = take_hook();
        set_hook(Box::new(move |panic| {
            if !EXPECTS_PANIC.take() {
                fail(panic);
            }
        }));
    });
    EXPECTS_PANIC.set(true);
    let panic = without_panics(|| catch_unwind(AssertUnwindSafe(update))).err();
    assert!(!EXPECTS_PANIC.take(), "an update ran within another of its key");
    let message = panic.as_ref().and_then(|panic| panic.downcast_ref::<&str>());
    assert!(message.is_some_and(|message| message.starts_with("deadlock")), "{message:?}");
}

impl Session {
    /// A call that panics may have done any part of its work, but must lose no value and leave the
    /// cache sound. The session goes on with the cache emptied.
    pub fn panic(&self, fuse: u8) {
        if FUSE.get() != Fuse::Unlit || !self.is_outermost() {
            return;
        }
        let Some(call) = self.next_call() else { return };
        let (before, instances) = (self.stored(), tracked::instances_made());
        self.heard.take();
        let first_new_id = self.model().next_id();
        FUSE.set(Fuse::Burning(fuse % 32));
        let panicked = catch_unwind(AssertUnwindSafe(|| self.step(call))).is_err();
        assert_eq!(has_panicked(), panicked, "the panic did not reach the caller");
        let Fuse::Blown { in_destructor } = FUSE.replace(Fuse::Unlit) else { return };

        self.forget_nesting();
        self.release_all();
        self.cache.validate();
        let after = self.stored();
        self.cache.clear();
        let (heard, _) = (self.heard.take(), self.reports.take());
        for (&old, &new) in before.ids.iter().zip(&after.ids) {
            assert!(new.is_none_or(|id| id > first_new_id) || new == old, "a value came back");
            for id in [old, new].into_iter().flatten().filter(|_| self.setup.listens) {
                let times = heard.iter().filter(|&&heard| heard == id).count();
                assert_eq!(times, 1, "reports of value {id}");
            }
        }
        // Rust itself leaks a return value if a destructor panics after it is computed.
        tracked::end_census(if in_destructor { instances } else { tracked::instances_made() });
        let capacity = self.model().start_over();
        self.cache.set_capacity(capacity);
    }
}
