//! PT prefetching: keep the items with the highest probability × time until their next turn.

use super::Schedule;
use super::client::Client;
use super::tournament::{Falling, Tournament};

pub(super) struct Pt<'a> {
    schedule: &'a Schedule,
    /// Requests per item, which stand for probabilities and keep comparisons exact.
    counts: &'a [u64],
    place_of: Vec<Option<usize>>,
    item_in: Vec<Option<u32>>,
    /// An empty place is worth 0, less than any item, since a held item's turn is still to come.
    values: Tournament,
}

impl<'a> Pt<'a> {
    pub(super) fn new(capacity: usize, schedule: &'a Schedule, counts: &'a [u64]) -> Self {
        Self {
            schedule,
            counts,
            place_of: vec![None; counts.len()],
            item_in: vec![None; capacity],
            values: Tournament::new(capacity),
        }
    }

    fn vacate(&mut self, place: usize) {
        if let Some(item) = self.item_in[place].take() {
            self.place_of[item as usize] = None;
            self.values.set(place, Falling { rate: 0, zero_at: 0 });
        }
    }
}

impl Client for Pt<'_> {
    fn request(&mut self, item: u32) -> bool {
        self.place_of[item as usize].is_some()
    }

    fn passing(&mut self, item: u32, slot: u64) -> bool {
        let zero_at = slot + self.schedule.gap(item);
        let value = Falling { rate: self.counts[item as usize], zero_at };
        let place = self.place_of[item as usize].or_else(|| {
            let (place, lowest) = self.values.lowest(slot)?;
            (value.at(slot) > lowest).then_some(place)
        });
        let Some(place) = place else { return false };
        if let Some(evicted) = self.item_in[place].replace(item) {
            self.place_of[evicted as usize] = None;
        }
        self.place_of[item as usize] = Some(place);
        self.values.set(place, value);
        true
    }

    fn remove(&mut self, item: u32) -> bool {
        self.place_of[item as usize].map(|place| self.vacate(place)).is_some()
    }

    fn clear(&mut self) {
        (0..self.item_in.len()).for_each(|place| self.vacate(place));
    }
}
