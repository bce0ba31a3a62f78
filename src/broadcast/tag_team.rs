//! Tag-team caching: two items share one place, and each replaces the other as it passes.
//!
//! An item is then missing only in the run-up to its own turn, when the wait for it is shortest.

use std::cmp::Reverse;

use super::Schedule;
use super::client::Client;

pub(super) struct TagTeam {
    place_of: Vec<Option<usize>>,
    item_in: Vec<Option<u32>>,
}

impl TagTeam {
    /// Gives a place to each of the items with the highest PIX score. Then, from the least valuable
    /// of them up, each takes as its partner whichever of the runners-up saves the most.
    pub(super) fn new(capacity: usize, schedule: &Schedule, scores: &[u64]) -> Self {
        let mut ranked: Vec<u32> =
            (0..schedule.items()).filter(|&item| scores[item as usize] > 0).collect();
        ranked.sort_by_key(|&item| Reverse(scores[item as usize]));
        let (owners, rest) = ranked.split_at(capacity.min(ranked.len()));
        let mut runners_up = rest[..rest.len().min(owners.len())].to_vec();

        let mut place_of = vec![None; scores.len()];
        for (place, &owner) in owners.iter().enumerate().rev() {
            place_of[owner as usize] = Some(place);
            let savings = runners_up.iter().map(|&other| saving(schedule, scores, owner, other));
            let best = savings.enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
            if let Some((index, _)) = best.filter(|&(_, saving)| saving > 0.0) {
                place_of[runners_up.swap_remove(index) as usize] = Some(place);
            }
        }
        Self { place_of, item_in: vec![None; owners.len()] }
    }

    fn place(&mut self, item: u32) -> Option<&mut Option<u32>> {
        self.place_of[item as usize].map(|place| &mut self.item_in[place])
    }
}

/// How much less the client expects to wait if `owner` shares its place with `partner`.
///
/// An item that is missing for the last share `s` of each gap misses with probability `s` and then
/// waits `s / 2` gaps, so it adds its score × `s²` to the expected wait, up to a common factor.
fn saving(schedule: &Schedule, scores: &[u64], owner: u32, partner: u32) -> f64 {
    let gap = schedule.gap(owner);
    if schedule.gap(partner) != gap {
        return 0.0;
    }
    let turn = schedule.next_turn(owner, 0);
    let owners_share = (schedule.next_turn(partner, turn) - turn) as f64 / gap as f64;
    let wait = |item: u32, missing: f64| scores[item as usize] as f64 * missing * missing;
    wait(partner, 1.0) - wait(partner, owners_share) - wait(owner, 1.0 - owners_share)
}

impl Client for TagTeam {
    fn request(&mut self, item: u32) -> bool {
        self.place(item).is_some_and(|held| *held == Some(item))
    }

    fn passing(&mut self, item: u32, _slot: u64) -> bool {
        self.place(item).map(|held| *held = Some(item)).is_some()
    }

    fn remove(&mut self, item: u32) -> bool {
        self.place(item).and_then(|held| held.take_if(|held| *held == item)).is_some()
    }

    fn clear(&mut self) {
        self.item_in.fill(None);
    }
}
