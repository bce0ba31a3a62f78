//! Replays traces against the offline optimum.

mod explain;
mod gauge;
mod report;

pub use explain::*;
pub use gauge::*;
pub use report::*;
