//! Configuring a cache.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Cache, DefaultHashBuilder, Inner, Listener, Observer, PerEntry, Plain, RemovalCause};
use crate::Policy;
use crate::clock::{Clock, ManualClock, span};
use crate::shard::{Settings, Spans, Store};

const MAX_SHARDS: usize = 4096;

/// Past this many, shards add memory and little parallelism: hits take no lock anyway.
const MAX_DEFAULT_SHARDS: u64 = 64;

/// Smaller shards give their policy too few entries to choose among.
const ENTRIES_PER_SHARD: u64 = 1024;

/// The weight assumed of an entry when only a weigher is known, which usually counts bytes.
const ASSUMED_WEIGHT: u64 = 256;

/// The number of shards for a capacity. It does not depend on the machine, so neither do results.
pub(super) fn default_shards(capacity: u64, weighted: bool) -> u32 {
    let entries = if weighted { capacity / ASSUMED_WEIGHT } else { capacity };
    let most = entries / ENTRIES_PER_SHARD;
    // Past eight they grow with the square root, since every shard's directories compete for the
    // readers' first-level cache.
    1 << most.min((8 * most).isqrt()).clamp(1, MAX_DEFAULT_SHARDS).ilog2()
}

pub(super) fn clamp_shards(shards: usize) -> u32 {
    shards.clamp(1, MAX_SHARDS) as u32
}

/// Configures a [`Cache`]. Made by [`Cache::builder`].
///
/// ```
/// use farsight::{Cache, Policy};
/// use std::time::Duration;
///
/// let pages = Cache::builder(64 << 20)
///     .weigher(|path: &String, body: &Vec<u8>| (path.len() + body.len()) as u64)
///     .time_to_live(Duration::from_secs(300))
///     .policy(Policy::Lru)
///     .build();
/// pages.insert("/".to_owned(), b"hello".to_vec());
/// assert_eq!(pages.weight(), 6);
/// ```
#[must_use]
pub struct CacheBuilder<K, V, S = DefaultHashBuilder> {
    hasher: S,
    options: Options<K, V>,
}

struct Options<K, V> {
    capacity: u64,
    policy: Policy,
    shards: Option<usize>,
    expected_entries: Option<u64>,
    spans: Spans,
    clock: Option<ManualClock>,
    statistics: bool,
    weigher: Option<PerEntry<K, V, u64>>,
    expire_after: Option<PerEntry<K, V, Option<Duration>>>,
    listener: Option<Listener<K, V>>,
    #[cfg(feature = "oracle")]
    watching: Watching<K>,
}

#[cfg(feature = "oracle")]
struct Watching<K> {
    hasher: DefaultHashBuilder,
    shares_hasher: bool,
    recorder: Option<crate::trace::Recorder>,
    gauge: bool,
    /// Set once there is anything to watch, by a call that knows that keys can be hashed.
    hash_owned: Option<fn(&DefaultHashBuilder, &K) -> u64>,
}

impl<K, V> CacheBuilder<K, V> {
    pub(super) fn new(capacity: u64) -> Self {
        let hasher = DefaultHashBuilder::default();
        let options = Options {
            capacity,
            policy: Policy::default(),
            shards: None,
            expected_entries: None,
            spans: Spans::NONE,
            clock: None,
            statistics: true,
            weigher: None,
            expire_after: None,
            listener: None,
            #[cfg(feature = "oracle")]
            watching: Watching {
                hasher: hasher.clone(),
                shares_hasher: true,
                recorder: None,
                gauge: false,
                hash_owned: None,
            },
        };
        Self { hasher, options }
    }
}

impl<K, V, S> CacheBuilder<K, V, S> {
    /// Chooses what to evict. The default is [`Policy::Adaptive`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.options.policy = policy;
        self
    }

    /// Sets the number of shards, each with its own writers' lock and its own eviction order. It
    /// is kept within 1 to 4,096. The capacity stays global.
    ///
    /// The default follows the number of entries: 1 below 2,048, 8 at 8,192, 32 at 131,072, and at
    /// most 64. It is fixed when the cache is built. One shard gives a policy's textbook behaviour.
    pub fn shards(mut self, shards: usize) -> Self {
        self.options.shards = Some(shards);
        self
    }

    /// Says about how many entries the full cache will hold, to choose the number of shards where
    /// the capacity is a weight or will be raised later. Nothing is allocated ahead. Without this
    /// hint, a weighted entry is taken to weigh 256.
    pub fn expected_entries(mut self, entries: u64) -> Self {
        self.options.expected_entries = Some(entries);
        self
    }

    /// Hashes keys with `hasher`. Keys are always compared too, so a poor one is slow but right.
    pub fn hasher<T: std::hash::BuildHasher>(self, hasher: T) -> CacheBuilder<K, V, T> {
        #[cfg_attr(not(feature = "oracle"), expect(unused_mut))]
        let mut options = self.options;
        #[cfg(feature = "oracle")]
        {
            options.watching.shares_hasher = false;
        }
        CacheBuilder { hasher, options }
    }

    /// Makes the capacity a total weight. An entry is weighed once, as it is written; 0 counts as 1.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.options.weigher = Some(Box::new(weigher));
        self
    }

    /// Expires an entry this long after it was last written. 200 years or more means never.
    pub fn time_to_live(mut self, duration: Duration) -> Self {
        self.options.spans.live = span(duration);
        self
    }

    /// Expires an entry this long after it was last read or written, whatever its time to live.
    ///
    /// Each hit then writes the entry's deadline, which is the one option that slows down threads
    /// that read the same key.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.options.spans.idle = span(duration);
        self
    }

    /// Chooses each entry's time to live as it is written or loaded. `None` leaves it at the
    /// cache's own.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let users = farsight::Cache::builder(10_000)
    ///     .time_to_live(Duration::from_secs(600))
    ///     .expire_after(|_: &u64, user: &Option<String>| user.is_none().then_some(Duration::from_secs(5)))
    ///     .build();
    /// assert_eq!(users.get_or_load(&7, || None), None); // "Not found" is kept for five seconds.
    /// ```
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.options.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Has the first loading call that finds a value older than this load it again. Other callers
    /// get the old value meanwhile, and so does that one if its load fails. Plain
    /// [`get`](Cache::get) never refreshes.
    pub fn refresh_after(mut self, duration: Duration) -> Self {
        self.options.spans.refresh = span(duration);
        self
    }

    /// Takes all times, those of loads too, from `clock` and not from the system.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.options.clock = Some(clock);
        self
    }

    /// Calls `listener` once for each value that leaves, on the thread whose call took it out and
    /// before that call returns. No lock is held, so it may use the cache.
    ///
    /// Values still in the cache when it is dropped are not reported: call
    /// [`clear`](Cache::clear) first if they should be.
    pub fn on_removal(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.options.listener = Some(Box::new(listener));
        self
    }

    /// Whether to count hits, misses and loads for [`stats`](Cache::stats). On by default; each
    /// thread counts in memory of its own.
    pub fn statistics(mut self, enabled: bool) -> Self {
        self.options.statistics = enabled;
        self
    }

    /// Builds the cache.
    pub fn build(self) -> Cache<K, V, S> {
        let Options { capacity, policy, spans, weigher, expire_after, listener, .. } = self.options;
        let weighted = weigher.is_some();
        let shards = match (self.options.shards, self.options.expected_entries) {
            (Some(shards), _) => clamp_shards(shards),
            (None, Some(entries)) => default_shards(entries, false),
            (None, None) => default_shards(capacity, weighted),
        };
        let (observer, gauged): (Option<Box<Observer<K>>>, bool) = cfg_select! {
            feature = "oracle" => { self.options.watching.build(capacity, weighted, spans) }
            _ => { (None, false) }
        };
        let clock = Clock::new(self.options.clock);
        let witnessed = listener.is_some();
        let witnesses_expiry = observer.is_some();
        let settings = Settings {
            capacity,
            shards,
            policy,
            weighted,
            spans,
            clock,
            witnessed,
            witnesses_expiry,
        };
        let counting = self.options.statistics || gauged;
        let store = Store::new(settings);
        let plain = |possible: bool| match &observer {
            None if possible => Plain::Always,
            Some(observer) if possible && observer.only_samples() => Plain::IfUnsampled,
            _ => Plain::Never,
        };
        let inner = Inner {
            plain_reads: plain(store.has_plain_reads()),
            plain_writes: plain(store.has_plain_writes() && expire_after.is_none()),
            store,
            hasher: self.hasher,
            counting,
            times_loads: counting || policy.uses_cost() || observer.is_some(),
            weigher,
            expire_after,
            listener,
            observer,
        };
        Cache { inner: Arc::new(inner) }
    }
}

#[cfg(feature = "oracle")]
impl<K: std::hash::Hash, V, S> CacheBuilder<K, V, S> {
    /// Records the cache's reads, writes and removals, as secretly keyed hashes, for a replay
    /// against the optimum. See [`Recorder`](crate::trace::Recorder).
    pub fn record(mut self, recorder: crate::trace::Recorder) -> Self {
        self.options.watching.recorder = Some(recorder);
        self.watched()
    }

    /// Samples the cache's keys into bounded memory, for [`estimate`](Cache::estimate). This keeps
    /// the statistics on.
    pub fn gauge(mut self) -> Self {
        self.options.watching.gauge = true;
        self.watched()
    }

    fn watched(mut self) -> Self {
        self.options.watching.hash_owned = Some(|hasher, key| super::hash::hash_key(hasher, key));
        self
    }
}

#[cfg(feature = "oracle")]
impl<K> Watching<K> {
    /// The observer, and whether it has a gauge.
    fn build(
        self,
        capacity: u64,
        weighted: bool,
        spans: Spans,
    ) -> (Option<Box<Observer<K>>>, bool) {
        let Self { hasher, shares_hasher, recorder, gauge, hash_owned } = self;
        if let Some(recorder) = &recorder {
            recorder.describe(crate::trace::Lifetimes { live: spans.live, idle: spans.idle });
        }
        let sampler = gauge.then(|| crate::trace::Sampler::new(capacity, weighted));
        let observer = |hash_owned| {
            Box::new(Observer { recorder, sampler, hasher, shares_hasher, weighted, hash_owned })
        };
        (hash_owned.map(observer), gauge)
    }
}

impl<K, V, S> fmt::Debug for CacheBuilder<K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("CacheBuilder")
            .field("capacity", &self.options.capacity)
            .field("policy", &self.options.policy)
            .field("shards", &self.options.shards)
            .finish_non_exhaustive()
    }
}
