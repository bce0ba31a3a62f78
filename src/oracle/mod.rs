//! Replays traces against the offline optimum.
//!
//! A [`Trace`] holds what a cache was asked. A [`Replay`] runs policies over it at several
//! capacities, and each [`Outcome`] says how many of the misses were avoidable. Online policies
//! run in the real cache.
//!
//! ```
//! use farsight::Policy;
//! use farsight::oracle::{Replay, Trace};
//!
//! let trace = Trace::from_keys("A B C D E A B E F B F A E D C D C F".split(' '));
//! let outcomes = Replay::new(&trace).policies([Policy::Lru]).capacities([3]).run();
//! assert_eq!((outcomes[0].misses(), outcomes[0].optimal_misses()), (13, 9));
//! ```

mod bound;
mod curve;
mod explain;
mod gauge;
mod hierarchy;
mod indexed_trace;
mod jobs;
mod outcome;
mod policy;
mod positions;
mod replay;
mod report;
mod simulate;
mod stack;
mod tally;
mod words;

pub use explain::*;
pub use gauge::*;
pub use hierarchy::{HierarchyOutcome, Level};
pub use indexed_trace::{Statement, TimesError, Trace, TraceBuilder, TraceTooLong};
pub use outcome::{Cost, Outcome, Window};
pub use policy::{ParseReplayPolicyError, ReplayPolicy};
pub use replay::Replay;
pub use report::*;
