//! Turns a row into an event, by the chosen columns.

use super::{Columns, values};
use crate::trace::Op;
use crate::trace::formats::ReadOptions;
use crate::trace::formats::read::Batch;

pub(crate) struct RowEvents {
    columns: Columns,
    cost_scale: Option<u64>,
    key: Vec<u8>,
    tenant: Option<Vec<u8>>,
    time: f64,
    events: u64,
    with_op: u64,
    with_size: u64,
    with_cost: u64,
}

impl RowEvents {
    pub(crate) fn new(columns: Columns, options: &ReadOptions) -> Self {
        Self {
            columns,
            cost_scale: options.cost_scale,
            key: Vec::new(),
            tenant: None,
            time: f64::MIN,
            events: 0,
            with_op: 0,
            with_size: 0,
            with_cost: 0,
        }
    }

    pub(crate) fn names_an_op<'a>(&self, cell: impl Fn(usize) -> &'a [u8]) -> bool {
        self.columns.op.is_some_and(|column| values::op(cell(column)).is_ok())
    }

    pub(crate) fn add<'a>(
        &mut self,
        cell: impl Fn(usize) -> &'a [u8],
        out: &mut Batch,
    ) -> Result<(), String> {
        let columns = &self.columns;
        let optional = |column: Option<usize>| column.map_or(&[][..], &cell);
        let op = Some(optional(columns.op)).filter(|op| !op.is_empty()).map(values::op);
        if op != Some(Ok(Op::Clear)) && columns.key.iter().all(|&key| cell(key).is_empty()) {
            out.count("rows with no key skipped");
            return Ok(());
        }
        let advise =
            |cause| format!("{cause}; --keys-only ignores columns that were not asked for");
        let op = op.transpose().map_err(advise)?;
        let size = values::size(optional(columns.size)).map_err(advise)?;
        let cost = values::cost(optional(columns.cost), self.cost_scale).map_err(advise)?;

        if let Some(time) = columns.time.and_then(|column| values::time_order(cell(column))) {
            if time < self.time {
                out.count("rows that go back in time, read in the file's order all the same");
            }
            self.time = time;
        }
        if let Some(tenant) = columns.tenant.map(&cell).filter(|tenant| !tenant.is_empty())
            && self.tenant.as_deref() != Some(tenant)
            && self.tenant.replace(tenant.to_vec()).is_some()
        {
            out.tenant_switches.push(out.events.len());
        }
        let key = match (columns.tenant, &columns.key[..]) {
            (None, &[column]) => cell(column),
            (tenant, key) => join(tenant.iter().chain(key).map(|&at| cell(at)), &mut self.key),
        };
        if matches!(key, [b'1'..=b'9', b'.' | b',', .., b'E', b'+', b'1'..=b'9', b'0'..=b'9']) {
            out.count("keys like 1.23E+15, which a spreadsheet may have rounded into one");
        }
        let event = out.push(op.unwrap_or(Op::Read), key);
        (event.size, event.cost) = (size, cost);
        self.events += 1;
        self.with_op += u64::from(op.is_some());
        self.with_size += u64::from(size.is_some());
        self.with_cost += u64::from(cost.is_some());
        Ok(())
    }

    pub(crate) fn count_gaps(&self, out: &mut Batch) {
        for (what, with) in [
            ("no operation, taken as reads", self.with_op),
            ("no size", self.with_size),
            ("no cost", self.with_cost),
        ] {
            if 0 < with && with < self.events {
                out.notes.say(format!("rows with {what}: {}", self.events - with));
            }
        }
    }
}

/// Joins with colons, escaped so that `a:b` and `c` differ from `a` and `b:c`.
fn join<'a, 'k>(parts: impl Iterator<Item = &'a [u8]>, key: &'k mut Vec<u8>) -> &'k [u8] {
    key.clear();
    for part in parts {
        for &byte in part {
            if matches!(byte, b':' | b'\\') {
                key.push(b'\\');
            }
            key.push(byte);
        }
        key.push(b':');
    }
    &key[..key.len() - 1]
}
