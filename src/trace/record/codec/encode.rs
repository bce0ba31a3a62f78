//! Writes the `farsight` format.

use std::io::{self, Write};

use super::{BLOCK_HEADER_LEN, MAGIC, MAX_BLOCK_LEN, MAX_EVENT_LEN, VERSION, tag};
use crate::trace::Event;

/// Writes events a block at a time. The file counts as cut short until [`finish`](Self::finish).
pub(crate) struct Encoder<W> {
    out: W,
    /// Room for a header, then the events that are not written yet.
    block: Vec<u8>,
    blocks_written: u32,
    dropped: u64,
}

impl<W: Write> Encoder<W> {
    /// Writes the header of a trace that holds one key in `one_in`.
    pub(crate) fn new(mut out: W, one_in: u32) -> io::Result<Self> {
        let mut header = [&MAGIC[..], &VERSION.to_le_bytes(), &one_in.to_le_bytes()].concat();
        header.extend(crc32fast::hash(&header).to_le_bytes());
        out.write_all(&header)?;
        let mut block = Vec::with_capacity(BLOCK_HEADER_LEN + MAX_BLOCK_LEN);
        block.resize(BLOCK_HEADER_LEN, 0);
        Ok(Self { out, block, blocks_written: 0, dropped: 0 })
    }

    #[inline]
    pub(crate) fn write(&mut self, event: Event) -> io::Result<()> {
        if self.block.len() + MAX_EVENT_LEN > BLOCK_HEADER_LEN + MAX_BLOCK_LEN {
            self.write_block()?;
        }
        self.block.push(tag(&event));
        self.block.extend_from_slice(&event.key.to_le_bytes());
        if let Some(size) = event.size {
            self.push_number(size);
        }
        if let Some(cost) = event.cost {
            self.push_number(cost);
        }
        Ok(())
    }

    /// Sets the count of events lost since the start, which every later block carries.
    pub(crate) fn set_dropped(&mut self, total: u64) {
        self.dropped = total;
    }

    /// Makes every event so far readable.
    pub(crate) fn flush(&mut self) -> io::Result<()> {
        if self.block.len() > BLOCK_HEADER_LEN {
            self.write_block()?;
        }
        self.out.flush()
    }

    /// Ends the file.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        self.write_block()?;
        self.out.flush()?;
        Ok(self.out)
    }

    fn push_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.block.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.block.push(number as u8);
    }

    fn write_block(&mut self) -> io::Result<()> {
        let (header, events) = self.block.split_at_mut(BLOCK_HEADER_LEN);
        header[0..4].copy_from_slice(&(events.len() as u32).to_le_bytes());
        header[4..8].copy_from_slice(&self.blocks_written.to_le_bytes());
        header[8..16].copy_from_slice(&self.dropped.to_le_bytes());
        header[16..20].copy_from_slice(&crc32fast::hash(events).to_le_bytes());
        let checksum = crc32fast::hash(&header[..20]);
        header[20..].copy_from_slice(&checksum.to_le_bytes());
        self.out.write_all(&self.block)?;
        self.block.truncate(BLOCK_HEADER_LEN);
        self.blocks_written = self.blocks_written.wrapping_add(1);
        Ok(())
    }
}
