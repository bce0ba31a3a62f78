//! Writes of one key: storing a value, and removing one.

mod put;
mod remove;
pub(super) mod search;

pub(super) use put::{Author, Resume, Setback, Standing};
pub(crate) use put::{Newcomer, Stored};
pub(crate) use remove::Target;
pub(super) use search::Search;
