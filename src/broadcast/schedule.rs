//! The order in which a server broadcasts its items.

use super::Error;

pub(super) const MAX_PERIOD: u64 = 50_000_000;
const UNUSED: u32 = u32::MAX;

/// A group of items that come round equally often.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Disk {
    items: u32,
    frequency: u32,
}

impl Disk {
    /// A disk of `items` items, each broadcast `frequency` times per period.
    pub fn new(items: u32, frequency: u32) -> Self {
        Self { items, frequency }
    }
}

/// One period of a broadcast, in which each item's turns are evenly spaced.
///
/// Items are numbered from 0, disk after disk. The period has as many cycles as the least common
/// multiple of the frequencies. Each disk is cut into equal chunks, and each cycle carries the next
/// chunk of every disk. A disk that does not divide evenly leaves slots unused.
///
/// ```
/// use farsight::broadcast::{Disk, Schedule};
///
/// let schedule = Schedule::new(&[Disk::new(1, 2), Disk::new(2, 1)])?;
/// assert_eq!(schedule.slots().flatten().collect::<Vec<_>>(), [0, 1, 0, 2]);
/// # Ok::<(), farsight::broadcast::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    slots: Vec<u32>,
    turns: Vec<Turns>,
}

/// An item passes at `first`, and every `gap` slots from then on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Turns {
    first: u32,
    gap: u32,
}

impl Schedule {
    /// Interleaves the disks.
    ///
    /// # Errors
    ///
    /// [`Error::EmptyDisk`] or [`Error::PeriodTooLong`].
    pub fn new(disks: &[Disk]) -> Result<Self, Error> {
        if disks.is_empty() || disks.iter().any(|disk| disk.items == 0 || disk.frequency == 0) {
            return Err(Error::EmptyDisk);
        }
        let bounded = |slots: u64| match slots {
            ..=MAX_PERIOD => Ok(slots as u32),
            _ => Err(Error::PeriodTooLong),
        };
        let cycles = disks.iter().try_fold(1, |cycles, disk| {
            bounded(u64::from(cycles / gcd(cycles, disk.frequency)) * u64::from(disk.frequency))
        })?;
        let chunk_len = |disk: &Disk| disk.items.div_ceil(cycles / disk.frequency);
        let cycle_len = bounded(disks.iter().map(|disk| u64::from(chunk_len(disk))).sum())?;
        let period = bounded(u64::from(cycles) * u64::from(cycle_len))?;

        let mut schedule = Self { slots: vec![UNUSED; period as usize], turns: Vec::new() };
        let mut offset = 0;
        for disk in disks {
            let (chunk_len, gap) = (chunk_len(disk), period / disk.frequency);
            for place in 0..disk.items {
                let first = place / chunk_len * cycle_len + offset + place % chunk_len;
                for slot in (first..period).step_by(gap as usize) {
                    schedule.slots[slot as usize] = schedule.items();
                }
                schedule.turns.push(Turns { first, gap });
            }
            offset += chunk_len;
        }
        Ok(schedule)
    }

    /// How many items are broadcast.
    pub fn items(&self) -> u32 {
        self.turns.len() as u32
    }

    /// How many slots pass before the schedule repeats.
    pub fn period(&self) -> u64 {
        self.slots.len() as u64
    }

    /// The item in each slot of one period, or `None` where the slot is unused.
    pub fn slots(&self) -> impl Iterator<Item = Option<u32>> + '_ {
        (0..self.period()).map(|slot| self.item_at(slot))
    }

    pub(super) fn item_at(&self, slot: u64) -> Option<u32> {
        Some(self.slots[(slot % self.period()) as usize]).filter(|&item| item != UNUSED)
    }

    /// The slots from one of the item's turns to the next: the period over its frequency.
    pub(super) fn gap(&self, item: u32) -> u64 {
        self.turns[item as usize].gap.into()
    }

    /// The item's first turn in slot `from` or later.
    pub(super) fn next_turn(&self, item: u32, from: u64) -> u64 {
        let (first, gap) = (u64::from(self.turns[item as usize].first), self.gap(item));
        first + from.saturating_sub(first).div_ceil(gap) * gap
    }
}

fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}
