//! Tables: separated text, and the choice of columns that `csv` and `jsonl` share.

mod columns;
mod events;
mod header;
mod names;
mod rows;
mod shape;
mod split;
mod values;

pub(crate) use columns::Columns;
pub(crate) use events::RowEvents;
pub(crate) use names::{is_key_name, simplify};
pub(crate) use rows::{TakeRow, open};
pub(crate) use shape::Shape;
pub(crate) use split::Row;
pub(crate) use values::{op, op_name, size};

/// A row kept for detection.
pub(crate) type Cells = Vec<Vec<u8>>;
