//! Shows a cache's contents at each step of a short sequence.

mod model;
mod step;
#[cfg(test)]
mod tests;
mod walkthrough;

pub use step::{WalkthroughEntry, WalkthroughStep};
pub use walkthrough::{Walkthrough, WalkthroughError};
