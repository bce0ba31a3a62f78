//! Steps a policy through a short sequence.

use std::collections::HashMap;
use std::error::Error;
use std::fmt;

use super::model::{Admission, Belady, Model, Online, Ranked, ScoredLix};
use super::step::Rating;
use super::{WalkthroughEntry, WalkthroughStep};
use crate::Policy;
use crate::oracle::ReplayPolicy;

/// A short sequence of requests, to be followed step by step.
///
/// Time and memory grow with the length times the capacity; for more than a screenful, use a
/// [`Replay`](crate::oracle::Replay).
///
/// ```
/// use farsight::{Policy, oracle::Walkthrough};
///
/// let steps = Walkthrough::new("A B A C".split(' ')).run(Policy::Lru, 2)?;
/// assert!(steps[2].is_hit());
/// assert_eq!(steps[3].victim().map(|victim| victim.key()), Some("B"));
/// # Ok::<(), farsight::oracle::WalkthroughError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Walkthrough<'a> {
    /// By id, in order of appearance.
    keys: Vec<&'a str>,
    ids: HashMap<&'a str, u32>,
    requests: Vec<Option<u32>>,
    start: Vec<u32>,
    costs: Vec<(&'a str, f64)>,
    probabilities: Vec<(&'a str, f64)>,
}

impl<'a> Walkthrough<'a> {
    /// Takes the keys that are asked for. `None` is a pause, which only LIX's clock notices.
    pub fn new(requests: impl IntoIterator<Item: Into<Option<&'a str>>>) -> Self {
        let mut new = Self::default();
        new.requests = requests.into_iter().map(|key| key.into().map(|key| new.id(key))).collect();
        new
    }

    /// Inserts these keys first, in this order, without counting their misses.
    pub fn starting_with(mut self, keys: impl IntoIterator<Item = &'a str>) -> Self {
        self.start = keys.into_iter().map(|key| self.id(key)).collect();
        self
    }

    /// What a miss of this key costs PIX and LIX; 1 by default. On a broadcast it is 1 over the
    /// key's frequency.
    pub fn cost(mut self, key: &'a str, cost: f64) -> Self {
        self.costs.push((key, cost));
        self
    }

    /// The key's true probability, for MPA and PIX. Give every key one, or none: the default is
    /// its share of the requests.
    pub fn probability(mut self, key: &'a str, probability: f64) -> Self {
        self.probabilities.push((key, probability));
        self
    }

    /// One step for each request or pause, in a cache of one shard.
    ///
    /// # Errors
    ///
    /// If the starting keys repeat or do not fit, or a cost or probability is out of range, missing,
    /// or given twice or for a key that appears nowhere.
    pub fn run(
        &self,
        policy: impl Into<ReplayPolicy>,
        capacity: u64,
    ) -> Result<Vec<WalkthroughStep<'a>>, WalkthroughError> {
        self.check_start(capacity)?;
        let costs = self.by_id("cost", &self.costs, [1e-9, 1e12])?;
        let costs: Vec<f64> = costs.into_iter().map(|cost| cost.unwrap_or(1.0)).collect();
        let probabilities = self.probabilities()?;
        let ranked = |cost: &dyn Fn(usize) -> f64| {
            let rate = |(id, &probability)| Rating { probability, score: probability * cost(id) };
            Ranked(probabilities.iter().enumerate().map(rate).collect())
        };
        let model: &mut dyn Model = match policy.into() {
            ReplayPolicy::Online(Policy::Lix) => &mut ScoredLix::new(&costs),
            ReplayPolicy::Online(policy) => &mut Online::new(policy, capacity),
            ReplayPolicy::Belady => &mut Belady { may_bypass: false },
            ReplayPolicy::BeladyBypass => &mut Belady { may_bypass: true },
            ReplayPolicy::Mpa => &mut ranked(&|_| 1.0),
            ReplayPolicy::Pix => &mut ranked(&|id| costs[id]),
        };
        Ok(self.follow(model, capacity))
    }

    fn follow(&self, model: &mut dyn Model, capacity: u64) -> Vec<WalkthroughStep<'a>> {
        let mut held = self.start.clone();
        for &id in &held {
            model.miss(id, None, &self.requests);
        }
        let mut contents = self.entries(model, &held);
        let mut steps = Vec::new();
        for (time, &request) in self.requests.iter().enumerate() {
            let hit = request.is_some_and(|id| held.contains(&id));
            let mut victim = None;
            match request {
                None => model.pause(),
                Some(id) if hit => model.hit(id),
                Some(_) if capacity == 0 => {}
                Some(id) => {
                    let full = (held.len() as u64 == capacity).then_some(&held[..]);
                    match model.miss(id, full, &self.requests[time + 1..]) {
                        Admission::IntoFreeRoom => held.push(id),
                        Admission::Declined => {}
                        Admission::Replaces(evicted) => {
                            let place = held.iter().position(|&held| held == evicted);
                            let place = place.expect("a policy evicts only what it holds");
                            victim = Some(contents[place]);
                            held[place] = id;
                        }
                    }
                }
            }
            contents = self.entries(model, &held);
            let key = request.map(|id| self.keys[id as usize]);
            steps.push(WalkthroughStep { key, hit, victim, contents: contents.clone() });
        }
        steps
    }

    fn entries(&self, model: &dyn Model, held: &[u32]) -> Vec<WalkthroughEntry<'a>> {
        let entry =
            |&id| WalkthroughEntry { key: self.keys[id as usize], rating: model.rating(id) };
        held.iter().map(entry).collect()
    }

    fn id(&mut self, key: &'a str) -> u32 {
        *self.ids.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.keys.len() as u32 - 1
        })
    }

    fn check_start(&self, capacity: u64) -> Result<(), WalkthroughError> {
        let start = &self.start;
        if let Some(place) = (0..start.len()).find(|&place| start[..place].contains(&start[place]))
        {
            let key = self.keys[start[place] as usize];
            return Err(WalkthroughError(format!("{key:?} is among the starting keys twice")));
        }
        if start.len() as u64 > capacity {
            let message = format!("{} starting keys do not fit capacity {capacity}", start.len());
            return Err(WalkthroughError(message));
        }
        Ok(())
    }

    fn probabilities(&self) -> Result<Vec<f64>, WalkthroughError> {
        if self.probabilities.is_empty() {
            let mut counts = vec![0.0; self.keys.len()];
            self.requests.iter().flatten().for_each(|&id| counts[id as usize] += 1.0);
            let total = counts.iter().sum::<f64>().max(1.0);
            return Ok(counts.into_iter().map(|count| count / total).collect());
        }
        let given = self.by_id("probability", &self.probabilities, [0.0, 1.0])?;
        let missing =
            |key| WalkthroughError(format!("{key:?} has no probability, but others have"));
        given.into_iter().zip(&self.keys).map(|(p, key)| p.ok_or_else(|| missing(key))).collect()
    }

    fn by_id(
        &self,
        what: &str,
        given: &[(&str, f64)],
        [low, high]: [f64; 2],
    ) -> Result<Vec<Option<f64>>, WalkthroughError> {
        let mut values = vec![None; self.keys.len()];
        for &(key, value) in given {
            let fault = match self.ids.get(key) {
                None => "is given, but that key appears nowhere".to_owned(),
                Some(_) if !(low..=high).contains(&value) => {
                    format!("is {value}, but must be from {low} to {high}")
                }
                Some(&id) if values[id as usize].replace(value).is_some() => {
                    "is given twice".to_owned()
                }
                Some(_) => continue,
            };
            return Err(WalkthroughError(format!("the {what} of {key:?} {fault}")));
        }
        Ok(values)
    }
}

/// The settings of a [`Walkthrough`] contradict each other. The message names the key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WalkthroughError(String);

impl fmt::Display for WalkthroughError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for WalkthroughError {}
