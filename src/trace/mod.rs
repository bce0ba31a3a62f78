//! Traces: what a cache was asked, recorded live or read from a file.

mod event;

pub use event::{Event, Op};
