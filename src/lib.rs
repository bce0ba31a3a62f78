//! A concurrent in-process cache that knows how many of its misses were avoidable.

#[cfg(feature = "broadcast")]
pub mod broadcast;
#[cfg(feature = "metrics")]
mod metrics;
#[cfg(feature = "oracle")]
pub mod oracle;
mod policy;
mod sync;
#[cfg(feature = "oracle")]
pub mod trace;

pub use policy::Policy;
