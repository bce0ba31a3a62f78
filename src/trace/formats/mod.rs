//! Readers and writers of other tools' trace files.

mod arc;
mod binary;
mod compression;
mod decode;
mod detect;
mod encoding;
mod error;
mod farsight;
mod format;
mod integers;
mod keys;
mod limits;
mod lines;
mod notes;
mod number;
mod options;
mod oracle_general;
mod reader;
mod source;
mod text;

pub use compression::Compression;
pub use error::ReadError;
pub use format::{Format, ParseFormatError};
pub use options::ReadOptions;
pub use reader::Reader;
