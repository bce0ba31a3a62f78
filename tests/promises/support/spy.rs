//! A key or value that lets a test act in the middle of a call, and so force an interleaving.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
    /// A closure that the test gave to the cache.
    Closure,
}

type Hook = Box<dyn FnMut(Call)>;

thread_local!(static HOOK: Cell<Option<Hook>> = const { Cell::new(None) });

/// Puts this in the thread's place for a hook when dropped.
struct Restore(Option<Hook>);

impl Drop for Restore {
    fn drop(&mut self) {
        HOOK.set(self.0.take());
    }
}

impl Call {
    /// Runs this thread's hook, unless the call comes from the hook itself.
    pub fn report(self) {
        if let Restore(Some(hook)) = &mut Restore(HOOK.take()) {
            hook(self);
        }
    }
}

/// Shows `hook` every [`Call`] that this thread makes during `body`.
pub fn with_hook<T>(hook: impl FnMut(Call) + 'static, body: impl FnOnce() -> T) -> T {
    let _restore = Restore(HOOK.replace(Some(Box::new(hook))));
    body()
}

#[derive(Debug)]
pub struct Spy(pub u64);

impl Hash for Spy {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        Call::Hash.report();
        self.0.hash(hasher);
    }
}

impl PartialEq for Spy {
    fn eq(&self, other: &Self) -> bool {
        Call::Eq.report();
        self.0 == other.0
    }
}

impl Eq for Spy {}

impl Clone for Spy {
    fn clone(&self) -> Self {
        Call::Clone.report();
        Self(self.0)
    }
}

impl Drop for Spy {
    fn drop(&mut self) {
        Call::Drop.report();
    }
}
