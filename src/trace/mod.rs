//! Traces: what a cache was asked, recorded live or read from a file.

mod event;
#[cfg(feature = "formats")]
mod formats;
mod generate;
pub(crate) mod memory;
mod mix;
mod record;

pub(crate) use event::Lifetimes;
pub use event::{Event, Op, Timing};
#[cfg(feature = "formats")]
pub use formats::*;
pub use generate::*;
pub(crate) use mix::mix;
pub use record::*;
