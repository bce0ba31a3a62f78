//! How a trace's events become calls on the cache.

use std::collections::HashMap;
use std::hint::black_box;

use farsight::Cache;
use farsight::trace::{Op, Reader};

use super::measure::{Lookups, Subject};
use super::workload::{Script, Step};
use crate::input::{print_notes, show_progress};
use crate::output::{self, count};

impl Subject for Cache<u64, u64> {
    #[inline(always)]
    fn call(&self, step: Step, lookups: &mut Lookups) {
        let (op, key) = (step.op(), u64::from(step.key()));
        if matches!(op, Op::Read | Op::Miss) {
            if let Some(value) = self.get(&key) {
                black_box(value);
                lookups.hits += 1;
                return;
            }
            lookups.misses += 1;
        }
        match op {
            Op::Read | Op::Write => _ = self.insert(key, key),
            Op::Remove => _ = self.remove(&key),
            _ => {}
        }
    }
}

/// The trace as a script, and the number of its distinct keys.
pub fn read_script(mut reader: Reader) -> anyhow::Result<(Script, u64)> {
    let name = reader.name().to_owned();
    let mut progress = show_progress(&reader);
    let (mut steps, mut numbers, mut clears) = (Vec::new(), HashMap::new(), 0);
    while let Some(events) = reader.next_batch()? {
        for event in events {
            if event.op == Op::Clear {
                clears += 1;
                continue;
            }
            let unused = numbers.len() as u32;
            let key = *numbers.entry(event.key).or_insert(unused);
            anyhow::ensure!(key < Step::KEYS, "{name}: too many distinct keys; try --first");
            steps.push(Step::new(event.op, key));
        }
        // The steps and the table of keys may each double.
        reader.leave_headroom(4 * steps.len() as u64 + 64 * numbers.len() as u64);
        progress(&reader);
    }
    drop(progress);
    print_notes(&mut reader);
    if clears > 0 {
        output::note(format_args!("{name}: clearing is not measured; {} left out", count(clears)));
    }
    anyhow::ensure!(!steps.is_empty(), "{name}: the trace has no calls to measure");
    Ok((Script { warm_up: steps.len(), steps, resident: 0 }, numbers.len() as u64))
}
