//! `oracle-general`: libCacheSim's 24-byte records of time, key, size and next access.

use super::binary;
use super::format::{Layout, Spec};
use crate::trace::{Event, Op};

pub(super) const SPEC: Spec = Spec {
    name: "oracle-general",
    summary: "libCacheSim's binary records of 24 bytes",
    extensions: &["oraclegeneral", "oracle-general", "oracle_general"],
    layout: Layout::Binary,
    recognises,
    open: |opening| {
        binary::open(opening, |bytes| {
            let Record { key, size, .. } = Record::from(bytes);
            Event { size: Some(size.into()), ..Event::new(Op::Read, key) }
        })
    },
};

/// The next access of a key that has none.
const NEVER: i64 = -1;

struct Record {
    key: u64,
    size: u32,
    /// Counted from 1. A replay never trusts it, as many files lack it.
    next_access: i64,
}

impl From<&[u8; 24]> for Record {
    #[inline]
    fn from(bytes: &[u8; 24]) -> Self {
        Self {
            key: u64::from_le_bytes(std::array::from_fn(|at| bytes[4 + at])),
            size: u32::from_le_bytes(std::array::from_fn(|at| bytes[12 + at])),
            next_access: i64::from_le_bytes(std::array::from_fn(|at| bytes[16 + at])),
        }
    }
}

/// The format has no magic number, but next accesses that point to their own keys are as good.
fn recognises(head: &[u8]) -> bool {
    let records: Vec<Record> = head.as_chunks::<24>().0.iter().map(Record::from).collect();
    let mut confirmed = 0;
    for (position, record) in (1..).zip(&records) {
        match record.next_access {
            NEVER | i64::MAX => confirmed += 1,
            next if next <= position || next >= 1 << 40 => return false,
            next => match records.get(next as usize - 1) {
                Some(later) if later.key != record.key => return false,
                later => confirmed += usize::from(later.is_some()),
            },
        }
    }
    // A run of bare keys that are all -1 would pass too, but for its sizes.
    confirmed >= 2 && records.iter().any(|record| record.size != u32::MAX)
}
