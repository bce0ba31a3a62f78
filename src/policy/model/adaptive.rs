//! The adaptive policy with plain queues, unpacked ghosts, and clocks that never wrap.

use std::collections::VecDeque;

use super::{Key, Model, hash_of};
use crate::policy::HASH_BITS;

const WHOLE: u64 = 1 << 24;
const TICK: u64 = WHOLE / 128;

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    weight: u64,
    uses: u8,
    tick: u64,
    has_second_lap: bool,
}

#[derive(Clone, Copy)]
struct Ghost {
    fingerprint: u16,
    tick: u64,
    left_main: bool,
}

/// The newest ghost of each generation comes first.
#[derive(Clone, Default)]
struct Bucket {
    young: Vec<Ghost>,
    old: Vec<Ghost>,
}

#[derive(Default)]
pub(super) struct Adaptive {
    /// A removal leaves `None`, which counts as a place when bursts are forgotten.
    small: VecDeque<Option<Entry>>,
    main: VecDeque<Entry>,
    ghosts: Vec<Bucket>,
    now: u64,
    main_evictions: u64,
    share: u64,
    target: u64,
    reviewed_len: u64,
    reviews_until_filling: u8,
    misfits: u8,
    was_compacted: bool,
}

/// The time since a tick, as far as 15 bits of ticks can tell.
fn age(now: u64, tick: u64) -> u64 {
    (now / TICK - tick) % (1 << 15) * TICK
}

fn fingerprint(key: Key) -> u16 {
    hash_of(key) as u16
}

impl Adaptive {
    pub fn new() -> Self {
        Self { share: WHOLE / 256, target: 1, ..Self::default() }
    }

    fn small(&self) -> impl Iterator<Item = &Entry> {
        self.small.iter().flatten()
    }

    fn len(&self) -> u64 {
        (self.small().count() + self.main.len()) as u64
    }

    fn step(&self) -> u64 {
        WHOLE / self.reviewed_len.max(1)
    }

    fn small_is_full(&self, without_oldest: bool) -> bool {
        let small: u64 = self.small().skip(without_oldest.into()).map(|entry| entry.weight).sum();
        small >= self.target
    }

    fn pop_small(&mut self) -> Entry {
        std::iter::from_fn(|| self.small.pop_front()).flatten().next().expect("small has an entry")
    }

    fn entry(&mut self, key: Key) -> &mut Entry {
        let mut entries = self.small.iter_mut().flatten().chain(&mut self.main);
        entries.find(|entry| entry.key == key).expect("the key is held")
    }

    fn set_share(&mut self, share: u64) {
        self.share = share.clamp(WHOLE / 256, WHOLE / 256 * 255);
        let all: u64 = self.small().chain(&self.main).map(|entry| entry.weight).sum();
        self.target = all * self.share / WHOLE + 1;
    }

    fn bucket(&mut self, key: Key) -> Option<&mut Bucket> {
        let index = (u64::from(hash_of(key)) * self.ghosts.len() as u64) >> HASH_BITS;
        self.ghosts.get_mut(index as usize)
    }

    fn ghost_of(&mut self, key: Key) -> Option<Ghost> {
        let Bucket { young, old } = self.bucket(key)?;
        young.iter().chain(&*old).copied().find(|ghost| ghost.fingerprint == fingerprint(key))
    }

    fn bury(&mut self, key: Key, tick: u64, left_main: bool) {
        if self.ghosts.is_empty() {
            self.ghosts = vec![Bucket::default(); (self.len() + 1).div_ceil(4) as usize];
        }
        let Bucket { young, old } = self.bucket(key).expect("there are buckets");
        young.insert(0, Ghost { fingerprint: fingerprint(key), tick, left_main });
        if young.len() > 4 {
            let leaver = young.remove(4);
            if old.len() < 4 || u64::from(fingerprint(key)) / 2 % 4 == tick % 4 {
                old.insert(0, leaver);
                old.truncate(4);
            }
        }
    }

    /// Moves the share, and says whether the key goes to the main queue.
    fn judge(&mut self, ghost: Ghost) -> bool {
        if ghost.left_main {
            if age(self.main_evictions, ghost.tick) < WHOLE / 16 {
                self.set_share(self.share.saturating_sub(3 * self.step()));
            }
            return false;
        }
        let away = age(self.now, ghost.tick);
        let probation = self.small().next().map_or(0, |entry| age(self.now, entry.tick));
        let passes = self.main.front().is_none_or(|entry| away < age(self.now, entry.tick));
        if away < probation + WHOLE / 16 {
            self.set_share(self.share + 3 * self.step());
        } else if passes && away < WHOLE {
            self.set_share(self.share + self.step() / 8);
        }
        passes
    }

    fn review(&mut self) {
        self.set_share(self.share - self.share / 256);
        self.reviews_until_filling = self.reviews_until_filling.saturating_sub(1);
        self.reviewed_len = self.len();
        let (have, need) = (self.ghosts.len() as u64 * 4, self.len());
        self.misfits =
            if have == 0 || have.abs_diff(need) <= need / 4 + 8 { 0 } else { self.misfits + 1 };
        if self.misfits > 8 || have > 4 * need + 8 {
            self.ghosts.clear();
            self.misfits = 0;
        }
    }

    fn review_if_halved(&mut self) {
        if self.len() < self.reviewed_len / 2 {
            self.review();
        }
    }
}

impl Model for Adaptive {
    fn admit(&mut self, key: Key, weight: u64, _cost: Option<u64>) {
        let ghost = self.ghost_of(key);
        let has_second_lap = ghost.is_some_and(|ghost| ghost.left_main);
        let entry = Entry { key, weight, uses: 0, tick: self.now / TICK, has_second_lap };
        if ghost.is_some_and(|ghost| self.judge(ghost)) {
            self.main.push_back(entry);
        } else {
            self.small.push_back(Some(entry));
            let newer = (self.small().count() / 8 * 3).min(self.reviewed_len as usize / 24) + 1;
            if let Some(Some(entry)) = self.small.iter_mut().nth_back(newer) {
                entry.uses = 0;
            }
            for _ in 0..2 {
                if self.reviews_until_filling == 0 && self.small_is_full(true) {
                    let oldest = self.pop_small();
                    self.main.push_back(oldest);
                }
            }
        }
        let period = self.now / (WHOLE / 8);
        self.now += self.step();
        if self.now / (WHOLE / 8) != period {
            self.review();
        }
    }

    fn hit(&mut self, key: Key) {
        let entry = self.entry(key);
        entry.uses = (entry.uses + 1).min(2);
    }

    fn overwrite(&mut self, key: Key, weight: u64, _cost: Option<u64>) {
        self.entry(key).weight = weight;
        self.hit(key);
    }

    fn remove(&mut self, key: Key) {
        self.main.retain(|entry| entry.key != key);
        for place in &mut self.small {
            place.take_if(|entry| entry.key == key);
        }
        let holes = self.small.iter().skip_while(|place| place.is_none()).filter(|p| p.is_none());
        self.was_compacted |= holes.count() > self.small().count() / 4 + 16;
        self.review_if_halved();
    }

    fn evict(&mut self) -> Option<Key> {
        let tick = self.now / TICK;
        let victim = loop {
            if self.small_is_full(false) || self.main.is_empty() && self.len() > 0 {
                let entry = self.pop_small();
                if entry.uses > 0 {
                    self.main.push_back(Entry { uses: 0, tick, ..entry });
                } else if entry.has_second_lap {
                    self.small.push_back(Some(Entry { has_second_lap: false, tick, ..entry }));
                } else {
                    self.bury(entry.key, entry.tick, false);
                    break entry.key;
                }
            } else {
                let entry = self.main.pop_front()?;
                if entry.uses > 0 {
                    let uses = if self.share > WHOLE / 4 { 0 } else { entry.uses - 1 };
                    self.main.push_back(Entry { uses, tick, ..entry });
                } else {
                    self.main_evictions += self.step();
                    self.bury(entry.key, self.main_evictions / TICK, true);
                    break entry.key;
                }
            }
        };
        self.review_if_halved();
        self.reviews_until_filling = 2;
        Some(victim)
    }

    /// Closing holes changes which entry's burst is forgotten next, and either choice is right.
    fn is_binding(&self) -> bool {
        !self.was_compacted
    }
}
