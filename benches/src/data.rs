//! The keys and values that a script's numbers stand for.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;

/// What every peer accepts as a key or a value.
pub trait Item: Clone + Default + Hash + Eq + Send + Sync + 'static {}

impl<T: Clone + Default + Hash + Eq + Send + Sync + 'static> Item for T {}

pub trait Data: Clone + Sync + 'static {
    type Key: Item;
    type Value: Item;

    fn key(&self, number: u32) -> impl Borrow<Self::Key>;
    fn value(&self, number: u32) -> Self::Value;
}

/// `u64` keys and values.
#[derive(Clone)]
pub struct Numbers;

impl Data for Numbers {
    type Key = u64;
    type Value = u64;

    #[inline]
    fn key(&self, number: u32) -> impl Borrow<u64> {
        u64::from(number)
    }

    #[inline]
    fn value(&self, number: u32) -> u64 {
        u64::from(number)
    }
}

/// Keys of 24 bytes, made beforehand, and values behind an `Arc`.
#[derive(Clone)]
pub struct Strings(Arc<[String]>);

impl Strings {
    pub fn new(keys: u64) -> Self {
        Self((0..keys).map(|number| format!("user:{number:011}:profile")).collect())
    }
}

impl Data for Strings {
    type Key = String;
    type Value = Arc<[u64; 8]>;

    #[inline]
    fn key(&self, number: u32) -> impl Borrow<String> {
        &self.0[number as usize]
    }

    #[inline]
    fn value(&self, number: u32) -> Self::Value {
        Arc::new([u64::from(number); 8])
    }
}
