//! Files of fixed-length records.

use std::io::BufRead;

use super::decode::{BATCH_EVENTS, Batch, Decode, Opened, Opening};
use super::error::{Fault, Place};
use super::source::Source;
use crate::trace::Event;

pub(crate) fn open<const BYTES: usize>(
    opening: Opening<'_>,
    parse: impl Fn(&[u8; BYTES]) -> Event + Send + 'static,
) -> Opened {
    let skip_bad_rows = opening.options.skip_bad_rows;
    Ok(Box::new(Records { source: opening.source, parse, skip_bad_rows }))
}

struct Records<const BYTES: usize, F> {
    source: Source,
    parse: F,
    skip_bad_rows: bool,
}

impl<const BYTES: usize, F: Fn(&[u8; BYTES]) -> Event + Send> Decode for Records<BYTES, F> {
    fn decode(&mut self, out: &mut Batch) -> Result<bool, Fault> {
        let place = Place::Offset(self.source.offset());
        let window = self.source.fill(BYTES).map_err(|error| Fault::from(error).at(place))?;
        let (records, rest) = window.as_chunks::<BYTES>();
        let count = records.len().min(BATCH_EVENTS);
        if count == 0 && !rest.is_empty() {
            let cause = format!("the last record is cut off after {} of {BYTES} bytes", rest.len());
            if !self.skip_bad_rows {
                let advice = "check --format, or leave the record out with --skip-bad-rows";
                return Err(Fault::new(format!("{cause}; {advice}")).at(place));
            }
            out.notes.count_example("bad records skipped", place, cause);
        }
        out.events.extend(records[..count].iter().map(|record| (self.parse)(record)));
        self.source.consume(count * BYTES);
        Ok(count > 0)
    }

    fn record_bytes(&self) -> Option<u64> {
        Some(BYTES as u64)
    }
}
