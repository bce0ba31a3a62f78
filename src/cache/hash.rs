//! Hashing keys.

use std::any::type_name;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

/// The hasher of a cache that was given none: aHash, with a secret key of its own.
///
/// On `wasm32-unknown-unknown` there is no randomness for that key. If others choose your keys there,
/// give the cache a [`hasher`](crate::CacheBuilder::hasher) that you have seeded.
#[derive(Clone)]
pub struct DefaultHashBuilder(ahash::RandomState);

// Not derived: aHash has no `Default` where it has no randomness.
impl Default for DefaultHashBuilder {
    fn default() -> Self {
        Self(ahash::RandomState::new())
    }
}

/// Keeps aHash's types out of the interface, so that it can be replaced.
#[derive(Clone)]
pub struct DefaultHasher(ahash::AHasher);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward {
    ($($method:ident($input:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward!(write(&[u8]), write_u8(u8), write_u16(u16), write_u32(u32), write_u64(u64));
    forward!(write_u128(u128), write_usize(usize));

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}

/// The key's hash. That of the user's hasher is mixed once more, so that a weak one still spreads
/// over shards and buckets.
#[inline(always)]
pub(super) fn hash_key<Q: Hash + ?Sized, S: BuildHasher>(hasher: &S, key: &Q) -> u64 {
    let hash = hasher.hash_one(key);
    // Decided at compile time. Names stand in for `TypeId`, which would need `S: 'static`.
    if type_name::<S>() == type_name::<DefaultHashBuilder>() {
        return hash;
    }
    const GOLDEN_RATIO: u128 = 0x9e37_79b9_7f4a_7c15;
    let product = u128::from(hash) * GOLDEN_RATIO;
    product as u64 ^ (product >> 64) as u64
}
