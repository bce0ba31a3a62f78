//! The policies that a replay can run.

use std::error::Error;
use std::fmt;
use std::str::FromStr;

use crate::Policy;

/// A policy of the live cache, or one that needs to know the whole trace.
///
/// It prints as its lower-case name, and parses from it in any case.
///
/// ```
/// use farsight::{Policy, oracle::ReplayPolicy};
///
/// assert_eq!("lru".parse(), Ok(ReplayPolicy::Online(Policy::Lru)));
/// assert_eq!(ReplayPolicy::BeladyBypass.to_string(), "belady-bypass");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ReplayPolicy {
    /// Runs in the real cache.
    Online(Policy),
    /// Evicts the entry whose next use is farthest away. Optimal when entries weigh the same.
    Belady,
    /// Like `Belady`, but may decline to keep the requested key, which the live cache never does.
    BeladyBypass,
    /// Evicts the entry that the whole trace asks for least often.
    Mpa,
    /// Evicts the entry whose requests in the whole trace cost least: probability times cost.
    Pix,
}

impl ReplayPolicy {
    /// Every policy, the online ones first.
    pub fn all() -> impl Iterator<Item = Self> {
        let offline = [Self::Mpa, Self::Pix, Self::Belady, Self::BeladyBypass];
        Policy::ALL.iter().copied().map(Self::Online).chain(offline)
    }
}

impl From<Policy> for ReplayPolicy {
    fn from(policy: Policy) -> Self {
        Self::Online(policy)
    }
}

impl fmt::Display for ReplayPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Online(policy) => policy.fmt(f),
            Self::Belady => f.pad("belady"),
            Self::BeladyBypass => f.pad("belady-bypass"),
            Self::Mpa => f.pad("mpa"),
            Self::Pix => f.pad("pix"),
        }
    }
}

impl FromStr for ReplayPolicy {
    type Err = ParseReplayPolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let online = text.parse().ok().map(Self::Online);
        online
            .or_else(|| Self::all().find(|policy| policy.to_string().eq_ignore_ascii_case(text)))
            .ok_or_else(|| ParseReplayPolicyError(text.to_owned()))
    }
}

/// The text names no [`ReplayPolicy`]. The message lists the names that exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseReplayPolicyError(String);

impl fmt::Display for ParseReplayPolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = ReplayPolicy::all().map(|policy| policy.to_string()).collect();
        write!(f, "unknown policy {:?}; expected one of {}", self.0, names.join(", "))
    }
}

impl Error for ParseReplayPolicyError {}
