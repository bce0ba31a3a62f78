//! Not recently used: the rank is a class. 0 is untouched, 1 modified, 2 referenced and 3 both.

use super::ticked::{Ranking, Ticked};

pub(crate) type Nru = Ticked<Class>;

#[derive(Default)]
pub(crate) struct Class;

const MODIFIED: u8 = 1;
const REFERENCED: u8 = 2;

impl Ranking for Class {
    const TICKS_PER_INSERT: u32 = 2;
    const NEWCOMER: u8 = REFERENCED;

    fn ticked(class: u8, _referenced: bool) -> u8 {
        class & !REFERENCED
    }

    fn spared(class: u8) -> u8 {
        class | REFERENCED
    }

    fn overwritten(class: u8) -> Option<u8> {
        Some(class | MODIFIED)
    }
}
