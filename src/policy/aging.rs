//! Aging: the rank is the referenced bit at each of the last eight ticks, the latest on top.

use super::ticked::{Ranking, Ticked};

pub(crate) type Aging = Ticked<History>;

#[derive(Default)]
pub(crate) struct History;

const LATEST: u8 = 0x80;

impl Ranking for History {
    // Eight ticks then span two turnovers of the shard, so few histories run down to zero and tie.
    const TICKS_PER_INSERT: u32 = 4;
    const NEWCOMER: u8 = LATEST;

    fn ticked(history: u8, referenced: bool) -> u8 {
        history >> 1 | if referenced { LATEST } else { 0 }
    }
}
