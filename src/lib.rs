//! A concurrent in-process cache that knows how many of its misses were avoidable.

#[cfg(feature = "broadcast")]
pub mod broadcast;
mod cache;
mod clock;
#[cfg(feature = "metrics")]
mod metrics;
#[cfg(feature = "oracle")]
pub mod oracle;
mod panics;
mod policy;
mod raw;
mod shard;
mod sync;
#[cfg(feature = "oracle")]
pub mod trace;

pub use cache::{Cache, CacheBuilder, DefaultHashBuilder, Iter, RemovalCause, Stats};
pub use clock::ManualClock;
pub use policy::{ParsePolicyError, Policy};
