//! One row of a walkthrough.

/// One request of a [`Walkthrough`](super::Walkthrough), and what the policy made of it.
#[derive(Clone, Debug, PartialEq)]
pub struct WalkthroughStep<'a> {
    pub(super) key: Option<&'a str>,
    pub(super) hit: bool,
    pub(super) victim: Option<WalkthroughEntry<'a>>,
    pub(super) contents: Vec<WalkthroughEntry<'a>>,
}

impl<'a> WalkthroughStep<'a> {
    /// The key that was asked for, or `None` in a pause.
    pub fn key(&self) -> Option<&'a str> {
        self.key
    }

    /// Whether a key was asked for and found.
    pub fn is_hit(&self) -> bool {
        self.hit
    }

    /// Whether a key was asked for and not found.
    pub fn is_miss(&self) -> bool {
        self.key.is_some() && !self.hit
    }

    /// The entry that was evicted, with the score that condemned it.
    pub fn victim(&self) -> Option<WalkthroughEntry<'a>> {
        self.victim
    }

    /// What the cache holds afterwards. A newcomer takes its victim's place in this list.
    pub fn contents(&self) -> &[WalkthroughEntry<'a>] {
        &self.contents
    }
}

/// A key in the cache, as the policy sees it at one [step](WalkthroughStep).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WalkthroughEntry<'a> {
    pub(super) key: &'a str,
    pub(super) rating: Option<Rating>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rating {
    pub(super) probability: f64,
    pub(super) score: f64,
}

impl<'a> WalkthroughEntry<'a> {
    /// The key.
    pub fn key(&self) -> &'a str {
        self.key
    }

    /// The probability that MPA and PIX know, or that LIX estimates. `None` for other policies.
    pub fn probability(&self) -> Option<f64> {
        self.rating.map(|rating| rating.probability)
    }

    /// What MPA, PIX and LIX evict the lowest of. `None` for other policies.
    pub fn score(&self) -> Option<f64> {
        self.rating.map(|rating| rating.score)
    }
}
