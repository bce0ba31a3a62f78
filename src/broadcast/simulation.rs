//! One client's requests, played against a schedule.

use super::client::{Client, Live, Ranked};
use super::prefetch::Pt;
use super::server::{Changes, Server};
use super::tag_team::TagTeam;
use super::{Error, Schedule, Strategy};
use crate::Policy;
use crate::trace::Random;

/// About a minute's work.
pub(super) const MAX_STEPS: u64 = 2_000_000_000;

/// A client that makes its requests one after another, thinking between them.
///
/// The cache starts empty. An item passes at the instant that its slot begins, and a hit takes no
/// time. The same settings always give the same outcome.
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation<'a> {
    schedule: &'a Schedule,
    requests: &'a [u32],
    think_time: f64,
    changes: Changes,
    seed: u64,
}

impl<'a> Simulation<'a> {
    /// A client that asks for these items of the schedule, which never change.
    pub fn new(schedule: &'a Schedule, requests: &'a [u32]) -> Self {
        let report_every = schedule.period();
        let changes = Changes { updates_per_slot: 0.0, report_every, report_loss: 0.0 };
        Self { schedule, requests, think_time: 2.0, changes, seed: 0 }
    }

    /// The mean pause before each request, in slots; 2 by default. Pauses are uniform from 0 to
    /// twice this.
    pub fn think_time(mut self, slots: f64) -> Self {
        self.think_time = slots;
        self
    }

    /// The mean number of updates per period, each at a random time to a random item; 0 by default.
    pub fn updates(mut self, per_period: f64) -> Self {
        self.changes.updates_per_slot = per_period / self.schedule.period() as f64;
        self
    }

    /// The slots between invalidation reports; one period by default. A report takes no slot. It
    /// lists the items changed since the last one, and the client drops those.
    pub fn report_every(mut self, slots: u64) -> Self {
        self.changes.report_every = slots;
        self
    }

    /// The probability that the client misses a report, and so must drop everything; 0 by default.
    pub fn report_loss(mut self, probability: f64) -> Self {
        self.changes.report_loss = probability;
        self
    }

    /// Picks the pauses, updates and losses; 0 by default.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Plays every request with a cache of `capacity` items. With 0, there is no cache.
    ///
    /// # Errors
    ///
    /// [`Error::Setting`], [`Error::UnknownItem`] or [`Error::RunTooLong`], before any work is done.
    pub fn run(&self, strategy: Strategy, capacity: u64) -> Result<Outcome, Error> {
        self.check(strategy)?;
        let schedule = self.schedule;
        let capacity = capacity.min(schedule.items().into()) as usize;
        let mut counts = vec![0; schedule.items() as usize];
        self.requests.iter().for_each(|&item| counts[item as usize] += 1);
        let pix = || -> Vec<u64> {
            (0..schedule.items()).map(|item| counts[item as usize] * schedule.gap(item)).collect()
        };
        let client: &mut dyn Client = match strategy {
            Strategy::Lru => &mut Live::new(Policy::Lru, capacity, schedule),
            Strategy::Lix => &mut Live::new(Policy::Lix, capacity, schedule),
            Strategy::Mpa => &mut Ranked::new(counts.clone(), capacity),
            Strategy::Pix => &mut Ranked::new(pix(), capacity),
            Strategy::Pt => &mut Pt::new(capacity, schedule, &counts),
            Strategy::TagTeam => &mut TagTeam::new(capacity, schedule, &pix()),
        };
        Ok(self.play(client, strategy.prefetches()))
    }

    fn check(&self, strategy: Strategy) -> Result<(), Error> {
        let require = |holds: bool, rule| if holds { Ok(()) } else { Err(Error::Setting(rule)) };
        let Changes { updates_per_slot, report_every, report_loss } = self.changes;
        require((0.0..=1e6).contains(&self.think_time), "the think time must be 0 to 1000000")?;
        require((0.0..f64::INFINITY).contains(&updates_per_slot), "updates must be 0 or more")?;
        require(report_every > 0, "reports must be at least 1 slot apart")?;
        require((0.0..=1.0).contains(&report_loss), "the report loss must be from 0 to 1")?;
        if let Some(&item) = self.requests.iter().find(|&&item| item >= self.schedule.items()) {
            return Err(Error::UnknownItem(item));
        }
        let uncached = |&item: &u32| self.think_time + self.schedule.gap(item) as f64 / 2.0;
        let slots: f64 = self.requests.iter().map(uncached).sum();
        let steps = slots * (f64::from(strategy.prefetches()) + self.changes.events_per_slot());
        if steps > MAX_STEPS as f64 { Err(Error::RunTooLong) } else { Ok(()) }
    }

    fn play(&self, client: &mut dyn Client, listens: bool) -> Outcome {
        // The caller may well have drawn the requests from the same seed.
        let mut seeds = Random::new(!self.seed);
        let mut pauses = Random::new(seeds.next());
        let server = Server::new(self.changes, self.schedule.items(), seeds.next());
        let mut air = Air { schedule: self.schedule, server, next_slot: 0, listens };
        let mut outcome = Outcome::default();
        let mut now = 0.0;
        for &item in self.requests {
            now += 2.0 * self.think_time * pauses.fraction();
            air.run_until(now, client);
            if client.request(item) {
                outcome.hits += 1;
                outcome.stale_hits += u64::from(air.server.is_stale(item));
                continue;
            }
            let turn = self.schedule.next_turn(item, air.next_slot) as f64;
            outcome.misses += 1;
            outcome.total_wait += turn - now;
            now = turn;
            air.run_until(now, client);
            client.fetched(item);
            air.server.copy_taken(item);
        }
        outcome.invalidations = air.server.invalidations;
        outcome.missed_reports = air.server.missed_reports;
        outcome
    }
}

/// Everything that reaches the client, in order of time.
struct Air<'a> {
    schedule: &'a Schedule,
    server: Server,
    next_slot: u64,
    /// Whether the client looks at items that it did not ask for.
    listens: bool,
}

impl Air<'_> {
    fn run_until(&mut self, now: f64, client: &mut dyn Client) {
        let end = now as u64 + 1;
        if self.listens {
            for slot in self.next_slot..end {
                let Some(item) = self.schedule.item_at(slot) else { continue };
                self.server.run_until(slot as f64, client);
                if client.passing(item, slot) {
                    self.server.copy_taken(item);
                }
            }
        }
        self.next_slot = end;
        self.server.run_until(now, client);
    }
}

/// What one run came to.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outcome {
    hits: u64,
    misses: u64,
    total_wait: f64,
    stale_hits: u64,
    invalidations: u64,
    missed_reports: u64,
}

impl Outcome {
    /// Requests that the cache answered.
    pub fn hits(&self) -> u64 {
        self.hits
    }

    /// Requests that waited for the broadcast.
    pub fn misses(&self) -> u64 {
        self.misses
    }

    /// Hits over requests, or 0 if there were none.
    pub fn hit_ratio(&self) -> f64 {
        self.per_request(self.hits as f64)
    }

    /// The mean wait of all requests, in slots.
    pub fn mean_wait(&self) -> f64 {
        self.per_request(self.total_wait)
    }

    /// Hits on an item that had changed, before the report that said so.
    pub fn stale_hits(&self) -> u64 {
        self.stale_hits
    }

    /// Items dropped because a report listed them.
    pub fn invalidations(&self) -> u64 {
        self.invalidations
    }

    /// Reports that the client missed, each of which emptied its cache.
    pub fn missed_reports(&self) -> u64 {
        self.missed_reports
    }

    fn per_request(&self, total: f64) -> f64 {
        total / (self.hits + self.misses).max(1) as f64
    }
}
