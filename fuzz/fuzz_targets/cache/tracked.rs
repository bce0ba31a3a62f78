//! Keys and values that know when they are used after their drop, and can panic on cue.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::resume_unwind;

use crate::calls::Recipe;

thread_local! {
    /// By instance, until it is dropped: which value it is a copy of, or 0 for a key.
    static INSTANCES: RefCell<Vec<Option<u32>>> = const { RefCell::new(Vec::new()) };
    /// How many more times the user's code may run before it panics.
    pub static FUSE: Cell<Option<u8>> = const { Cell::new(None) };
}

/// Stands at the start of all of the user's code.
pub fn may_panic() {
    if let Some(left) = FUSE.take() {
        // Unlike `panic!`, this skips the hook by which the fuzzer learns of a failure.
        FUSE.set(Some(left.checked_sub(1).unwrap_or_else(|| resume_unwind(Box::new(())))));
    }
}

pub fn without_panics<T>(work: impl FnOnce() -> T) -> T {
    let fuse = FUSE.take();
    let result = work();
    FUSE.set(fuse);
    result
}

/// The ids of the values not yet dropped, once for each copy, and a 0 for each key.
pub fn undropped() -> Vec<u32> {
    INSTANCES.with_borrow(|instances| instances.iter().flatten().copied().collect())
}

pub fn forget_instances() {
    INSTANCES.take();
}

struct Instance(usize);

impl Instance {
    fn new(id: u32) -> Self {
        INSTANCES.with_borrow_mut(|instances| {
            instances.push(Some(id));
            Self(instances.len() - 1)
        })
    }

    fn id(&self) -> u32 {
        INSTANCES.with_borrow(|instances| instances[self.0]).expect("used after its drop")
    }
}

impl Clone for Instance {
    fn clone(&self) -> Self {
        may_panic();
        Self::new(self.id())
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        INSTANCES.with_borrow_mut(|instances| instances[self.0].take()).expect("dropped twice");
        may_panic();
    }
}

#[derive(Clone)]
pub struct Key(u8, Instance);

impl Key {
    pub fn new(name: u8) -> Self {
        Self(name, Instance::new(0))
    }

    pub fn name(&self) -> u8 {
        assert_eq!(self.1.id(), 0);
        self.0
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        may_panic();
        hasher.write_u8(self.name());
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        may_panic();
        self.name() == other.name()
    }
}

impl Eq for Key {}

#[derive(Clone)]
pub struct Value {
    instance: Instance,
    pub recipe: Recipe,
}

impl Value {
    pub fn new(id: u32, recipe: Recipe) -> Self {
        Self { instance: Instance::new(id), recipe }
    }

    pub fn id(&self) -> u32 {
        self.instance.id()
    }
}

/// Folds the keys onto `highest + 1` hashes.
#[derive(Clone, Copy)]
pub struct Folding {
    highest: u8,
    hash: u64,
}

impl Folding {
    pub fn new(highest: u8) -> Self {
        Self { highest, hash: 0 }
    }
}

impl BuildHasher for Folding {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Folding {
    fn write(&mut self, bytes: &[u8]) {
        self.hash = u64::from(bytes[0]) % (u64::from(self.highest) + 1);
    }

    fn finish(&self) -> u64 {
        self.hash
    }
}
