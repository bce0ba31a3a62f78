//! The public handle, over the engine in `shard`.

mod builder;
mod hash;
mod hottest;
mod iter;
mod load;
mod maintain;
mod observer;
mod pending;
mod pin;
mod read;
mod removal;
#[cfg(feature = "oracle")]
mod simulated;
mod stats;
#[cfg(test)]
mod tests;
mod update;
mod write;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

pub use builder::CacheBuilder;
pub use hash::DefaultHashBuilder;
pub use iter::Iter;
pub use load::{Claim, Lookup};
pub use pin::PinGuard;
pub use removal::RemovalCause;
#[cfg(feature = "oracle")]
pub(crate) use simulated::Simulated;
pub use stats::Stats;
pub use update::Change;

use crate::shard::{Engine, Removals};
use observer::Observer;

type PerEntry<K, V, T> = Box<dyn Fn(&K, &V) -> T + Send + Sync>;
type OnRemoval<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

/// A concurrent cache of bounded capacity.
///
/// This is a cheap handle: clones share one cache, which is dropped with the last of them. Lookups
/// return a clone of the value, so wrap a large one in an [`Arc`], or use
/// [`get_with`](Self::get_with). The [front page](crate) is a guide, and lists what the cache
/// promises.
///
/// ```
/// use farsight::Cache;
///
/// let cache: Cache<String, u32> = Cache::new(1_000);
/// let writer = cache.clone();
/// std::thread::spawn(move || writer.insert("answer".to_owned(), 42)).join().unwrap();
/// assert_eq!(cache.get("answer"), Some(42));
/// ```
///
/// A cache crosses threads only if its keys and values are both `Send` and `Sync`, since any
/// thread may read them and any may drop them:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(farsight::Cache::<u8, std::rc::Rc<u8>>::new(1));
/// ```
pub struct Cache<K, V, S = DefaultHashBuilder> {
    inner: Arc<Inner<K, V, S>>,
}

struct Inner<K, V, S> {
    engine: Engine<K, V>,
    hasher: S,
    counting: bool,
    times_loads: bool,
    /// Whether hits take no lock and nobody observes them.
    reads_freely: bool,
    /// Whether there is a weigher, a cap on entries, an `expire_after` or a listener.
    has_write_options: bool,
    /// Whether there is none of those, and no observer.
    writes_freely: bool,
    /// In nanoseconds.
    refresh_pause: u64,
    weigher: Option<PerEntry<K, V, u64>>,
    expire_after: Option<PerEntry<K, V, Option<Duration>>>,
    listener: Option<OnRemoval<K, V>>,
    observer: Option<Box<Observer<K>>>,
    #[cfg(feature = "metrics")]
    published: crate::metrics::Published,
}

impl<K, V, S> Inner<K, V, S> {
    /// The observer, unless it has no use for the reads and writes of this key.
    #[inline(always)]
    fn observer_of(&self, hash: u64) -> Option<&Observer<K>> {
        self.observer.as_deref().filter(|observer| observer.wants(hash))
    }

    #[inline(always)]
    fn removals(&self) -> Removals<'_, K, V> {
        Removals::new(&self.engine, self)
    }
}

impl<K, V> Cache<K, V> {
    /// A cache of up to `capacity` entries under the default policy. With 0 it stores nothing.
    /// Memory is taken as entries arrive, so any capacity is fine.
    pub fn new(capacity: u64) -> Self {
        Self::builder(capacity).build()
    }

    /// Starts to configure a cache of up to `capacity` entries or, with a
    /// [weigher](CacheBuilder::weigher), of that total weight.
    pub fn builder(capacity: u64) -> CacheBuilder<K, V> {
        CacheBuilder::new(capacity)
    }
}

impl<K, V, S> Cache<K, V, S> {
    /// The policy that chooses what to evict.
    pub fn policy(&self) -> crate::Policy {
        self.inner.engine.policy()
    }

    /// Panics unless the parts of an idle cache agree.
    #[cfg(any(test, fuzzing))]
    pub fn validate(&self) {
        self.inner.engine.validate();
    }

    /// Visits the entries in the index, expired ones too, and changes nothing.
    #[cfg(fuzzing)]
    pub fn for_each_stored(&self, visit: impl FnMut(&K, &V)) {
        self.inner.engine.for_each_stored(visit);
    }
}

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self { inner: Arc::clone(&self.inner) }
    }
}

/// Shows sizes and settings, never keys or values. For those, use [`iter`](Cache::iter).
impl<K, V, S> fmt::Debug for Cache<K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let engine = &self.inner.engine;
        formatter
            .debug_struct("Cache")
            .field("weight", &engine.weight())
            .field("capacity", &engine.capacity())
            .field("policy", &engine.policy())
            .field("shards", &engine.shards())
            .finish_non_exhaustive()
    }
}

// The user's code never runs while the cache is half changed.
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> UnwindSafe for Cache<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for Cache<K, V, S> {}
