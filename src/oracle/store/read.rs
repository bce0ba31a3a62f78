//! Loads a trace from a file.

use std::path::Path;

use super::{Trace, TraceBuilder};
use crate::trace::{Format, ReadError, Reader};

impl Trace {
    /// Reads a file, finding its format and compression from its content and name.
    ///
    /// # Errors
    /// If the file is missing, empty or malformed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        Self::read(&mut Reader::open(path)?, |_| {})
    }

    /// Reads to the end, calling `on_progress` after each batch. The reader then has
    /// [notes](Reader::take_notes) on what it skipped.
    ///
    /// # Errors
    /// If the trace is empty or malformed.
    pub fn read(
        reader: &mut Reader,
        mut on_progress: impl FnMut(&Reader),
    ) -> Result<Self, ReadError> {
        let mut builder = match reader.format() {
            Format::Farsight => TraceBuilder::recording(),
            _ if reader.keys_are_dense() => TraceBuilder::dense(),
            _ => TraceBuilder::new(),
        };
        // A reader stops at two billion events, which the builder has room for with their switches.
        while reader.next_batch()?.is_some() {
            let mut start = 0;
            for &switch in reader.tenant_switches() {
                builder.add_all(&reader.batch()[start..switch]);
                builder.switch_tenant();
                start = switch;
            }
            builder.add_all(&reader.batch()[start..]);
            on_progress(reader);
        }
        builder.sampled(reader.sampled_one_in()).dropped(reader.dropped());
        Ok(builder.build())
    }
}
