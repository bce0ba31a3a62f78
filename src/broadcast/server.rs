//! The server's updates, and the invalidation reports that announce them.

use super::client::Client;
use crate::trace::Random;

/// How often items change, and how the client hears of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Changes {
    pub(super) updates_per_slot: f64,
    pub(super) report_every: u64,
    pub(super) report_loss: f64,
}

impl Changes {
    /// Without updates or losses, reports would all be empty.
    fn has_reports(&self) -> bool {
        self.updates_per_slot > 0.0 || self.report_loss > 0.0
    }

    pub(super) fn events_per_slot(&self) -> f64 {
        self.updates_per_slot + f64::from(self.has_reports()) / self.report_every as f64
    }
}

/// Draws from a generator of its own, so that every strategy meets the same updates and losses.
pub(super) struct Server {
    changes: Changes,
    random: Random,
    next_update: f64,
    next_report: f64,
    /// The items that the next report will list.
    changed: Vec<u32>,
    is_listed: Vec<bool>,
    /// Whether each item has changed since the client last took a copy.
    is_stale: Vec<bool>,
    pub(super) invalidations: u64,
    pub(super) missed_reports: u64,
}

impl Server {
    pub(super) fn new(changes: Changes, items: u32, seed: u64) -> Self {
        let mut server = Self {
            changes,
            random: Random::new(seed),
            next_update: f64::INFINITY,
            next_report: f64::INFINITY,
            changed: Vec::new(),
            is_listed: vec![false; items as usize],
            is_stale: vec![false; items as usize],
            invalidations: 0,
            missed_reports: 0,
        };
        if changes.updates_per_slot > 0.0 {
            server.next_update = server.time_between_updates();
        }
        if changes.has_reports() {
            server.next_report = changes.report_every as f64;
        }
        server
    }

    /// Carries out every update and report up to and including `now`.
    pub(super) fn run_until(&mut self, now: f64, client: &mut dyn Client) {
        while self.next_update.min(self.next_report) <= now {
            if self.next_update < self.next_report {
                self.update();
            } else {
                self.report(client);
            }
        }
    }

    pub(super) fn copy_taken(&mut self, item: u32) {
        self.is_stale[item as usize] = false;
    }

    pub(super) fn is_stale(&self, item: u32) -> bool {
        self.is_stale[item as usize]
    }

    /// Updates are a Poisson process.
    fn time_between_updates(&mut self) -> f64 {
        -(1.0 - self.random.fraction()).ln() / self.changes.updates_per_slot
    }

    fn update(&mut self) {
        let item = self.random.below(self.is_stale.len() as u64) as usize;
        self.is_stale[item] = true;
        if !std::mem::replace(&mut self.is_listed[item], true) {
            self.changed.push(item as u32);
        }
        self.next_update += self.time_between_updates();
    }

    fn report(&mut self, client: &mut dyn Client) {
        if self.random.fraction() < self.changes.report_loss {
            // Any item may have been on the list.
            self.missed_reports += 1;
            client.clear();
        }
        for item in self.changed.drain(..) {
            self.is_listed[item as usize] = false;
            self.invalidations += u64::from(client.remove(item));
        }
        self.next_report += self.changes.report_every as f64;
    }
}
