use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

use super::*;
use crate::policy::model::hash_of;

/// Only links, which are all that a ring uses.
#[derive(Default)]
struct Links(RefCell<HashMap<Slot, u32>>);

impl Slots for Links {
    fn uses(&self, _slot: Slot) -> u8 {
        0
    }

    fn set_uses(&self, _slot: Slot, _uses: u8) {}

    fn hash(&self, _slot: Slot) -> u32 {
        0
    }

    fn link(&self, slot: Slot) -> u32 {
        self.0.borrow()[&slot]
    }

    fn set_link(&self, slot: Slot, link: u32) {
        self.0.borrow_mut().insert(slot, link);
    }

    fn weight(&self, _slot: Slot) -> u64 {
        1
    }
}

#[test]
fn order_and_notes_survive_compaction_growth_and_wrapping_positions() {
    for start in [0, SECOND_RING - 20 * PAGE, 0u32.wrapping_sub(20 * PAGE)] {
        let links = Links::default();
        let mut ring = Ring::<u16, true> { head: start, tail: start, ..Ring::default() };
        let mut expected = VecDeque::new();
        for step in 0..24_000 {
            let (choice, place) = (hash_of(step) % 16, hash_of(!step) as usize);
            let pushes = if step / 4_000 % 2 == 0 { 10 } else { 5 };
            if choice < pushes || expected.is_empty() {
                ring.push(&links, step, step as u16);
                expected.push_back(step);
            } else if choice < 15 {
                ring.remove(&links, expected.remove(place % expected.len()).unwrap());
            } else {
                assert_eq!(ring.pop(&links), expected.pop_front().map(|slot| (slot, slot as u16)));
            }
            if step % 200 == 0 {
                assert_eq!(expected, ring.validate(&links));
            }
        }
    }
}

#[test]
fn holes_behind_an_entry_that_never_leaves_do_not_pile_up() {
    let (links, mut ring) = (Links::default(), Ring::<()>::default());
    let mut held: Vec<Slot> = (1..1_000).collect();
    (0..1_000).for_each(|slot| ring.push(&links, slot, ()));
    for slot in 1_000..20_000 {
        let place = hash_of(slot) as usize % held.len();
        ring.remove(&links, std::mem::replace(&mut held[place], slot));
        ring.push(&links, slot, ());
        assert!(ring.span() < 1_400, "{} cells for 1,000 entries", ring.span());
    }
}

#[test]
fn an_emptied_ring_gives_its_pages_back() {
    let (links, mut ring) = (Links::default(), Ring::<()>::default());
    (0..20_000).for_each(|slot| ring.push(&links, slot, ()));
    while ring.pop(&links).is_some() {}
    assert!(ring.table.len() <= 16 && ring.upkeep.unwrap().spare.len() <= 5);
}
