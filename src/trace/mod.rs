//! Traces: what a cache was asked, recorded live or read from a file.

mod event;
#[cfg(feature = "formats")]
mod formats;
mod generate;
mod record;

pub(crate) use event::Lifetimes;
pub use event::{Event, Op, Timing};
#[cfg(feature = "formats")]
pub use formats::*;
pub use generate::*;
pub use record::*;
