//! The textbook policies, each a vector that is searched from end to end.

use super::{Key, Model};
use crate::policy::Policy;

/// Takes a key's entry out of a vector.
fn take<T>(entries: &mut Vec<(Key, T)>, key: Key) -> T {
    entries.remove(entries.iter().position(|entry| entry.0 == key).expect("the key is held")).1
}

fn find<T>(entries: &mut [(Key, T)], key: Key) -> &mut T {
    &mut entries.iter_mut().find(|entry| entry.0 == key).expect("the key is held").1
}

/// LRU, MRU, FIFO and CLOCK: keys with a referenced bit, the oldest first.
pub(super) struct Queue {
    policy: Policy,
    entries: Vec<(Key, bool)>,
}

impl Queue {
    pub fn new(policy: Policy) -> Self {
        Self { policy, entries: Vec::new() }
    }
}

impl Model for Queue {
    fn admit(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        self.entries.push((key, false));
    }

    fn hit(&mut self, key: Key) {
        match self.policy {
            Policy::Fifo => {}
            Policy::Clock => *find(&mut self.entries, key) = true,
            _ => {
                self.remove(key);
                self.entries.push((key, false));
            }
        }
    }

    fn overwrite(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        self.hit(key);
    }

    fn remove(&mut self, key: Key) {
        take(&mut self.entries, key);
    }

    fn evict(&mut self) -> Option<Key> {
        if self.policy == Policy::Mru {
            return self.entries.pop().map(|(key, _)| key);
        }
        while self.entries.first()?.1 {
            self.entries[0].1 = false;
            self.entries.rotate_left(1);
        }
        Some(self.entries.remove(0).0)
    }
}

struct Ranked {
    rank: u8,
    referenced: bool,
    ranked_at: u64,
}

/// Aging, NFU and NRU. The entry whose tick is next comes first.
pub(super) struct Ticked {
    policy: Policy,
    entries: Vec<(Key, Ranked)>,
    now: u64,
}

impl Ticked {
    pub fn new(policy: Policy) -> Self {
        Self { policy, entries: Vec::new(), now: 0 }
    }

    /// Folds an entry's bit into its rank, at its tick or because it was about to be evicted.
    fn tick(&mut self, key: Key, on_time: bool) {
        let Ranked { rank: old, referenced, mut ranked_at } = take(&mut self.entries, key);
        let rank = match self.policy {
            Policy::Aging => old / 2 + 128 * u8::from(referenced),
            Policy::Nfu => old.saturating_add(u8::from(referenced)),
            _ if on_time => old % 2,
            _ => old % 2 + 2,
        };
        self.now += 1;
        if referenced || rank != old {
            ranked_at = self.now;
        }
        self.entries.push((key, Ranked { rank, referenced: false, ranked_at }));
    }
}

impl Model for Ticked {
    fn admit(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        let (ticks, rank) = match self.policy {
            Policy::Aging => (4, 128),
            Policy::Nfu => (4, 1),
            _ => (2, 2),
        };
        for _ in 0..self.entries.len().min(ticks) {
            self.tick(self.entries[0].0, true);
        }
        self.now += 1;
        self.entries.push((key, Ranked { rank, referenced: false, ranked_at: self.now }));
    }

    fn hit(&mut self, key: Key) {
        find(&mut self.entries, key).referenced = true;
    }

    fn overwrite(&mut self, key: Key, _weight: u64, _cost: Option<u64>) {
        if self.policy != Policy::Nru {
            return self.hit(key);
        }
        self.now += 1;
        let entry = find(&mut self.entries, key);
        entry.rank |= 1;
        entry.ranked_at = self.now;
    }

    fn remove(&mut self, key: Key) {
        take(&mut self.entries, key);
    }

    fn evict(&mut self) -> Option<Key> {
        loop {
            let lowest = self.entries.iter().min_by_key(|(_, entry)| (entry.rank, entry.ranked_at));
            let &(key, Ranked { referenced, .. }) = lowest?;
            if !referenced {
                self.remove(key);
                return Some(key);
            }
            self.tick(key, false);
        }
    }
}

#[derive(Clone, Copy)]
struct Priced {
    probability: f32,
    last_use: u64,
    cost: f32,
    weight: f32,
}

impl Priced {
    /// The doubling that the cost per weight lies in, and which quarter of that.
    fn class(&self) -> (i32, i32) {
        let price = f64::from(self.cost / self.weight);
        let doubling = price.log2().floor();
        (doubling as i32, (price / doubling.exp2() * 4.0) as i32)
    }
}

#[derive(Default)]
pub(super) struct Lix {
    entries: Vec<(Key, Priced)>,
    now: u64,
    usual_cost: Option<f32>,
}

impl Lix {
    fn record_use(&mut self, key: Key, mut entry: Priced, cost: Option<u64>) {
        if let Some(cost) = cost {
            entry.cost = cost.max(1) as f32;
            let usual = self.usual_cost.unwrap_or(entry.cost);
            self.usual_cost = Some(usual + (entry.cost - usual) / 16.0);
        }
        self.now += 1;
        entry.probability = 0.5 / (self.now - entry.last_use) as f32 + 0.5 * entry.probability;
        entry.last_use = self.now;
        self.entries.push((key, entry));
    }

    fn score(&self, entry: &Priced) -> f32 {
        entry.probability.min(4.0 / (self.now - entry.last_use) as f32) * entry.cost / entry.weight
    }
}

impl Model for Lix {
    fn admit(&mut self, key: Key, weight: u64, cost: Option<u64>) {
        let usual = self.usual_cost.unwrap_or(1.0);
        let entry = Priced { probability: 0.0, last_use: 0, cost: usual, weight: weight as f32 };
        self.record_use(key, entry, cost);
    }

    fn hit(&mut self, key: Key) {
        let entry = take(&mut self.entries, key);
        self.record_use(key, entry, None);
    }

    fn overwrite(&mut self, key: Key, weight: u64, cost: Option<u64>) {
        let entry = Priced { weight: weight as f32, ..take(&mut self.entries, key) };
        self.record_use(key, entry, cost);
    }

    fn remove(&mut self, key: Key) {
        take(&mut self.entries, key);
    }

    fn evict(&mut self) -> Option<Key> {
        let mut oldest_of_class = std::collections::BTreeMap::new();
        for (key, entry) in &self.entries {
            oldest_of_class.entry(entry.class()).or_insert((*key, self.score(entry)));
        }
        let (key, _) = oldest_of_class.into_values().min_by(|a, b| a.1.total_cmp(&b.1))?;
        self.remove(key);
        Some(key)
    }
}
