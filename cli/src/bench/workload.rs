//! The calls to make, drawn before any clock starts. The package in `benches/` shares this file.

use anyhow::Context;
use farsight::trace::{self, Op};

pub const DEFAULT_CAPACITY: u64 = 131_072;

/// The skew of the YCSB benchmarks.
const ZIPF_EXPONENT: f64 = 0.99;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Workload {
    /// All hits: Zipf 0.99 over half the capacity
    Read,
    /// Get, and insert on a miss: Zipf 0.99 over 10 times the capacity
    Aside,
    /// As read, but every fourth call overwrites
    Mixed,
    /// As aside, but uniform over 16 times the capacity
    Churn,
    /// Every thread reads the same key
    HotKey,
}

impl Workload {
    /// How many keys the workload draws from.
    pub fn keys(self, capacity: u64) -> u64 {
        match self {
            Self::Read | Self::Mixed => capacity.div_ceil(2),
            Self::Aside => capacity.saturating_mul(10),
            Self::Churn => capacity.saturating_mul(16),
            Self::HotKey => 1,
        }
    }

    /// The same calls every time. `capacity` is at least 1, and the keys fit a [`Step`].
    pub fn script(self, capacity: u64) -> anyhow::Result<Script> {
        let keys = self.keys(capacity);
        let evicts = keys > capacity;
        // Threads repeat the script, so it is long enough that no policy remembers the last lap.
        let length = (128 * capacity).clamp(1 << 18, 1 << 24);
        let length = if evicts { length.max(32 * capacity) } else { length } as usize;
        let pattern = match self {
            Self::Churn | Self::HotKey => trace::Workload::uniform(keys),
            _ => trace::Workload::zipf(keys, ZIPF_EXPONENT),
        };
        let mut steps = Vec::new();
        steps.try_reserve_exact(length).context("no memory for the workload's keys")?;
        steps.extend(pattern.keys(1).take(length).enumerate().map(|(index, key)| {
            let overwrites = self == Self::Mixed && index % 4 == 3;
            Step::new(if overwrites { Op::Write } else { Op::Read }, key as u32)
        }));
        Ok(if evicts {
            Script { steps, resident: 0, warm_up: 16 * capacity as usize }
        } else {
            Script { steps, resident: keys as u32, warm_up: length / 16 }
        })
    }
}

/// One call, in four bytes so that reading the script disturbs the processor's caches little.
#[derive(Clone, Copy, Debug)]
pub struct Step(u32);

impl Step {
    const KEY_BITS: u32 = 30;
    /// Keys lie below this.
    pub const KEYS: u32 = 1 << Self::KEY_BITS;

    pub fn new(op: Op, key: u32) -> Self {
        assert!(key < Self::KEYS, "the key {key} does not fit a step");
        let code = match op {
            Op::Read => 0,
            Op::Write => 1,
            Op::Miss => 2,
            Op::Remove => 3,
            _ => unreachable!("{op:?} has no key"),
        };
        Self(code << Self::KEY_BITS | key)
    }

    #[inline]
    pub fn op(self) -> Op {
        match self.0 >> Self::KEY_BITS {
            0 => Op::Read,
            1 => Op::Write,
            2 => Op::Miss,
            _ => Op::Remove,
        }
    }

    #[inline]
    pub fn key(self) -> u32 {
        self.0 % Self::KEYS
    }
}

/// The calls of all threads, and how to warm a cache for them.
pub struct Script {
    pub steps: Vec<Step>,
    /// Keys below this are inserted first.
    pub resident: u32,
    /// This many steps are then played, untimed.
    pub warm_up: usize,
}

impl Script {
    /// Scattered, or a cache that stores entries by arrival would have its hot keys side by side.
    pub fn resident_keys(&self) -> impl Iterator<Item = u32> + use<> {
        const PRIME_ABOVE_ANY_KEY: u64 = 2_654_435_761;
        let keys = u64::from(self.resident);
        (0..keys).map(move |index| (index * PRIME_ABOVE_ANY_KEY % keys) as u32)
    }

    /// Taken from the end, so that the first timed calls do not repeat them.
    pub fn warm_up_steps(&self) -> &[Step] {
        &self.steps[self.steps.len() - self.warm_up..]
    }

    /// The part of the script that one thread repeats.
    pub fn part(&self, thread: usize, threads: usize) -> &[Step] {
        let boundary = |thread: usize| self.steps.len() * thread / threads;
        &self.steps[boundary(thread)..boundary(thread + 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_keeps_its_operation_and_key() {
        for op in [Op::Read, Op::Write, Op::Miss, Op::Remove] {
            let step = Step::new(op, Step::KEYS - 1);
            assert_eq!((step.op(), step.key()), (op, Step::KEYS - 1));
        }
    }

    #[test]
    fn mixed_overwrites_every_fourth_call_and_asks_only_for_resident_keys() {
        let script = Workload::Mixed.script(100).unwrap();
        let mut resident: Vec<_> = script.resident_keys().collect();
        resident.sort_unstable();
        assert!(resident.into_iter().eq(0..50));
        assert!(script.steps.iter().all(|step| step.key() < 50));
        let writes = script.steps.iter().filter(|step| step.op() == Op::Write).count();
        assert_eq!(writes * 4, script.steps.len());
        let dealt: usize = (0..7).map(|thread| script.part(thread, 7).len()).sum();
        assert_eq!(dealt, script.steps.len());
    }
}
