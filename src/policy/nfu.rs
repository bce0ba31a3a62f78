//! Not frequently used: the rank counts the ticks that found the entry referenced, up to 255.

use super::ticked::{Ranking, Ticked};

pub(crate) type Nfu = Ticked<Count>;

#[derive(Default)]
pub(crate) struct Count;

impl Ranking for Count {
    const TICKS_PER_INSERT: u32 = 4;
    const NEWCOMER: u8 = 1;

    fn ticked(count: u8, referenced: bool) -> u8 {
        count.saturating_add(referenced.into())
    }
}
