//! The ways in which a client can fill its cache.

use std::fmt;
use std::str::FromStr;

use super::Error;

/// How a client fills its cache.
///
/// The first four store an item only when it was asked for; the last two also take items as they
/// pass. An item's probability is its share of all the client's requests, which only `Lru` and
/// `Lix` do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// Evicts the least recently used item, as [`Policy::Lru`](crate::Policy::Lru) does.
    Lru,
    /// Evicts the least probable item.
    Mpa,
    /// Evicts the lowest probability / broadcast frequency.
    Pix,
    /// PIX with estimated probabilities, as [`Policy::Lix`](crate::Policy::Lix) does.
    Lix,
    /// Swaps in a passing item if its probability × the time until its next turn beats the lowest
    /// such value in the cache.
    Pt,
    /// Holds the items that PIX values most, and lets two items of one disk share a place wherever
    /// that shortens the expected wait: each replaces the other as it passes.
    TagTeam,
}

impl Strategy {
    /// Every strategy.
    pub const ALL: &[Self] = &[Self::Lru, Self::Mpa, Self::Pix, Self::Lix, Self::Pt, Self::TagTeam];

    pub(super) fn prefetches(self) -> bool {
        matches!(self, Self::Pt | Self::TagTeam)
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lru => "lru",
            Self::Mpa => "mpa",
            Self::Pix => "pix",
            Self::Lix => "lix",
            Self::Pt => "pt",
            Self::TagTeam => "tag-team",
        })
    }
}

impl FromStr for Strategy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|known| known.to_string().eq_ignore_ascii_case(name));
        found.copied().ok_or(Error::Setting("expected lru, mpa, pix, lix, pt or tag-team"))
    }
}
