//! The public handle, over the engine in `shard`.

mod builder;
mod bulk;
mod hash;
mod iter;
mod lead;
mod load;
mod maintain;
mod observer;
mod read;
mod removal;
#[cfg(feature = "oracle")]
mod simulated;
mod stats;
#[cfg(test)]
mod tests;
mod write;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

pub use builder::CacheBuilder;
pub use hash::DefaultHashBuilder;
pub use iter::Iter;
pub use removal::RemovalCause;
#[cfg(feature = "oracle")]
pub(crate) use simulated::Simulated;
pub use stats::Stats;

use crate::shard::{Outbox, Store};
use observer::Observer;

type PerEntry<K, V, T> = Box<dyn Fn(&K, &V) -> T + Send + Sync>;
type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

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
    store: Store<K, V>,
    hasher: S,
    counting: bool,
    plain_reads: Plain,
    plain_writes: Plain,
    times_loads: bool,
    weigher: Option<PerEntry<K, V, u64>>,
    expire_after: Option<PerEntry<K, V, Option<Duration>>>,
    listener: Option<Listener<K, V>>,
    observer: Option<Box<Observer<K>>>,
}

/// When the store's short cuts apply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Plain {
    Always,
    /// For the keys that the gauge does not sample.
    IfUnsampled,
    Never,
}

impl<K, V, S> Inner<K, V, S> {
    #[inline(always)]
    fn is_plain(&self, plain: Plain, hash: u64) -> bool {
        plain == Plain::Always
            || plain == Plain::IfUnsampled
                && self.observer.as_ref().is_some_and(|observer| observer.skips(hash))
    }

    #[inline]
    fn outbox(&self) -> Outbox<'_, K, V> {
        Outbox::new(&self.store, self)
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
        self.inner.store.policy()
    }

    /// Panics unless the parts of an idle cache agree.
    #[cfg(any(test, fuzzing))]
    pub fn validate(&self) {
        self.inner.store.validate();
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
        let store = &self.inner.store;
        formatter
            .debug_struct("Cache")
            .field("weight", &store.weight())
            .field("capacity", &store.capacity())
            .field("policy", &store.policy())
            .field("shards", &store.shards())
            .finish_non_exhaustive()
    }
}

// The user's code never runs while the cache is half changed.
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> UnwindSafe for Cache<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for Cache<K, V, S> {}
