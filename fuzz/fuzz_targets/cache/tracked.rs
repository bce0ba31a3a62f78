//! Keys and values that know when they are used after their drop. Their code can panic on cue, and
//! a value's destructor can call the cache.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hash, Hasher};

use farsight::Equivalent;

use crate::calls::Recipe;
use crate::panics::{may_panic, may_panic_in_destructor};
use crate::session;

/// The id that all keys share. Those of values are higher.
const KEY: u32 = 0;

struct Census {
    /// By instance, until it is dropped: which value it is a copy of.
    instances: Vec<Option<u32>>,
    /// By id.
    copies: Vec<usize>,
}

thread_local! {
    static CENSUS: RefCell<Census> =
        const { RefCell::new(Census { instances: Vec::new(), copies: Vec::new() }) };
}

/// How many copies of a value are not yet dropped.
pub fn copies(id: u32) -> usize {
    CENSUS.with_borrow(|census| census.copies.get(id as usize).copied().unwrap_or(0))
}

pub fn instances_made() -> usize {
    CENSUS.with_borrow(|census| census.instances.len())
}

/// Asserts that the first `count` instances were dropped, and forgets all. None may be used again.
pub fn end_census(count: usize) {
    CENSUS.with_borrow_mut(|census| {
        assert_eq!(census.instances[..count].iter().flatten().next(), None, "a leak");
        census.instances.clear();
        census.copies.clear();
    });
}

struct Instance(usize);

impl Instance {
    fn new(id: u32) -> Self {
        CENSUS.with_borrow_mut(|Census { instances, copies }| {
            copies.resize(copies.len().max(id as usize + 1), 0);
            copies[id as usize] += 1;
            instances.push(Some(id));
            Self(instances.len() - 1)
        })
    }

    fn id(&self) -> u32 {
        CENSUS.with_borrow(|census| census.instances[self.0]).expect("used after its drop")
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
        let ends_a_value = CENSUS.with_borrow_mut(|Census { instances, copies }| {
            let id = instances[self.0].take().expect("dropped twice");
            copies[id as usize] -= 1;
            id != KEY && copies[id as usize] == 0
        });
        may_panic_in_destructor();
        if ends_a_value {
            session::with_current(|session| session.call_back(&session.from_destructor));
        }
    }
}

#[derive(Clone)]
pub struct Key(u8, Instance);

impl Key {
    pub fn new(name: u8) -> Self {
        Self(name, Instance::new(KEY))
    }

    pub fn name(&self) -> u8 {
        assert_eq!(self.1.id(), KEY);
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

/// Finds a key without being one.
pub struct Probe(pub u8);

impl Hash for Probe {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        may_panic();
        hasher.write_u8(self.0);
    }
}

impl Equivalent<Key> for Probe {
    fn equivalent(&self, key: &Key) -> bool {
        may_panic();
        self.0 == key.name()
    }
}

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

pub fn id_of(value: Option<Value>) -> Option<u32> {
    value.as_ref().map(Value::id)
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
