//! Why a schedule or a simulation was refused.

use std::fmt;

use super::schedule::MAX_PERIOD;
use super::simulation::MAX_STEPS;

/// Why a schedule or a simulation was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// There is no disk, or a disk has no items or a frequency of 0.
    EmptyDisk,
    /// One period would have more than 50 million slots.
    PeriodTooLong,
    /// A request names this item, which is not in the schedule.
    UnknownItem(u32),
    /// A setting is out of range; the text says which, and what it must be.
    Setting(&'static str),
    /// The run would have to follow more than two billion slots, updates and reports one by one.
    RunTooLong,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EmptyDisk => {
                f.write_str("a schedule needs disks, each with a size and a frequency of 1 or more")
            }
            Self::PeriodTooLong => write!(
                f,
                "one period would have more than {MAX_PERIOD} slots: use fewer items, or \
                 frequencies with a smaller common multiple"
            ),
            Self::UnknownItem(item) => write!(f, "item {item} is requested but never broadcast"),
            Self::Setting(rule) => f.write_str(rule),
            Self::RunTooLong => write!(
                f,
                "the run would follow more than {MAX_STEPS} slots, updates and reports one by \
                 one: use fewer requests"
            ),
        }
    }
}

impl std::error::Error for Error {}
