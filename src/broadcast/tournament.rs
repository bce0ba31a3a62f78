//! The lowest of many values that each fall at their own steady rate: a kinetic tournament.
//!
//! Each node of a binary tree names the lower of its children's winners, and the time at which the
//! other will overtake it. A query replays only the matches whose time has come, so PT need not
//! scan the cache in every slot.

/// Worth `rate × (zero_at - now)`.
#[derive(Clone, Copy)]
pub(super) struct Falling {
    pub(super) rate: u64,
    pub(super) zero_at: u64,
}

impl Falling {
    pub(super) fn at(self, now: u64) -> i128 {
        i128::from(self.rate) * (i128::from(self.zero_at) - i128::from(now))
    }
}

#[derive(Clone, Copy)]
struct Match {
    winner: usize,
    /// The first time at which this match, or one below it, may have another winner.
    replay_at: u64,
}

pub(super) struct Tournament {
    values: Vec<Falling>,
    /// The root is 1, the children of `n` are `2n` and `2n + 1`, and the leaves come last.
    matches: Vec<Match>,
}

impl Tournament {
    /// Every place starts with the value 0.
    pub(super) fn new(places: usize) -> Self {
        let unplayed = (0..places).map(|_| Match { winner: 0, replay_at: 0 });
        let leaves = (0..places).map(|winner| Match { winner, replay_at: u64::MAX });
        let values = vec![Falling { rate: 0, zero_at: 0 }; places];
        Self { values, matches: unplayed.chain(leaves).collect() }
    }

    pub(super) fn set(&mut self, place: usize, value: Falling) {
        self.values[place] = value;
        let mut node = (self.values.len() + place) / 2;
        while node > 0 {
            self.matches[node].replay_at = 0;
            node /= 2;
        }
    }

    /// The place with the lowest value, and that value. `now` must never go back.
    pub(super) fn lowest(&mut self, now: u64) -> Option<(usize, i128)> {
        let place = (!self.values.is_empty()).then(|| self.play(1, now).winner)?;
        Some((place, self.values[place].at(now)))
    }

    fn play(&mut self, node: usize, now: u64) -> Match {
        if self.matches[node].replay_at <= now {
            let (left, right) = (self.play(2 * node, now), self.play(2 * node + 1, now));
            let mut places = [left.winner, right.winner];
            places.sort_by_key(|&place| self.values[place].at(now));
            let [low, high] = places.map(|place| self.values[place]);
            let mut replay_at = left.replay_at.min(right.replay_at);
            if high.rate > low.rate {
                let lead_lasts = (high.at(now) - low.at(now)) / i128::from(high.rate - low.rate);
                let overtaken = u64::try_from(i128::from(now) + lead_lasts + 1);
                replay_at = replay_at.min(overtaken.unwrap_or(u64::MAX));
            }
            self.matches[node] = Match { winner: places[0], replay_at };
        }
        self.matches[node]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Random;

    #[test]
    fn finds_what_a_scan_finds() {
        let mut random = Random::new(1);
        for places in 1..20 {
            let mut tournament = Tournament::new(places);
            for now in 0..500 {
                if random.below(3) == 0 {
                    let value = Falling { rate: random.below(9), zero_at: now + random.below(99) };
                    tournament.set(random.below(places as u64) as usize, value);
                }
                let scanned = tournament.values.iter().map(|value| value.at(now)).min();
                assert_eq!(tournament.lowest(now).map(|(_, value)| value), scanned);
            }
        }
    }
}
