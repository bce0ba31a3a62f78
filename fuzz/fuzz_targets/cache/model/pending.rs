//! Loads and updates that have begun and not ended.

use farsight::RemovalCause::{self, Removed, Replaced};

use super::{Life, Model, NEVER};
use crate::calls::{Keys, Recipe};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u32);

#[derive(Clone, Copy, PartialEq)]
pub enum Runner {
    /// Further up the stack.
    Here,
    /// A task between polls, or a claim that is not detached.
    Suspended,
    Elsewhere,
}

/// What a loading call is to do.
#[derive(Clone, Copy, Debug)]
pub enum Turn {
    Use(u32),
    /// With the old value, if the caller can use it.
    Load(Ticket, Option<u32>),
    /// It would wait for itself, and so loads without storing.
    LoadAlone,
    Wait(Ticket),
}

#[derive(Clone, Copy)]
pub struct Update {
    pub ticket: Ticket,
    pub given: Option<u32>,
    /// When that value's time to live ends.
    pub limit: Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) struct Pending {
    ticket: Ticket,
    key: u8,
    is_update: bool,
    /// The value that an update was given, or that a load refreshes.
    basis: Option<u32>,
    runner: Runner,
    overtaken: Option<RemovalCause>,
}

impl Model {
    fn running(&self, key: u8, is_update: bool) -> Option<Pending> {
        let is_it = |it: &&Pending| (it.key, it.is_update, it.overtaken) == (key, is_update, None);
        self.pending.iter().find(is_it).copied()
    }

    pub fn is_pending(&self, key: u8) -> bool {
        self.running(key, true).or(self.running(key, false)).is_some()
    }

    pub(super) fn is_being_updated(&self, id: u32) -> bool {
        self.pending.iter().any(|it| it.is_update && it.basis == Some(id))
    }

    fn get(&mut self, ticket: Ticket) -> &mut Pending {
        self.pending.iter_mut().find(|it| it.ticket == ticket).expect("it has not ended")
    }

    fn start(&mut self, key: u8, is_update: bool, basis: Option<u32>, runner: Runner) -> Ticket {
        let ticket = Ticket(self.next_id());
        self.pending.push(Pending { ticket, key, is_update, basis, runner, overtaken: None });
        ticket
    }

    pub fn set_runner(&mut self, ticket: Ticket, runner: Runner) {
        self.get(ticket).runner = runner;
    }

    /// If `load` is a refresh, the next may start from `time`.
    fn set_stale_from(&mut self, load: Pending, time: u64) {
        if let Some(entry) = self.entries.get_mut(&load.key)
            && !load.is_update
            && load.basis == Some(entry.id)
        {
            entry.stale_from = time;
        }
    }

    fn overtake(&mut self, pending: Option<Pending>, cause: RemovalCause) {
        let Some(pending) = pending else { return };
        self.set_stale_from(pending, 0);
        *self.get(pending.ticket) = Pending { basis: None, overtaken: Some(cause), ..pending };
    }

    pub(super) fn overtake_key(&mut self, key: u8, cause: RemovalCause) {
        self.overtake(self.running(key, false), cause);
        self.overtake(self.running(key, true), cause);
    }

    /// With it goes the load that it has paused.
    pub(super) fn overtake_update_of(&mut self, id: u32, cause: RemovalCause) {
        if let Some(update) = self.pending.iter().find(|it| it.is_update && it.basis == Some(id)) {
            self.overtake_key(update.key, cause);
        }
    }

    pub fn overtake_loads(&mut self, keys: Keys) {
        self.departures.note_write();
        for load in self.pending.clone().into_iter().filter(|it| keys.has(it.key)) {
            self.overtake(self.running(load.key, false), Removed);
        }
    }

    /// Starts a loading call that can use the values from `lowest_id` on.
    pub fn look_up(&mut self, key: u8, lowest_id: u32, is_task: bool, runner: Runner) -> Turn {
        self.read(key);
        self.take_turn(key, lowest_id, is_task, runner)
    }

    fn take_turn(&mut self, key: u8, lowest_id: u32, is_task: bool, runner: Runner) -> Turn {
        let (old, running) = (self.peek(key), self.running(key, true).or(self.running(key, false)));
        let is_stale = self.live(key).is_some_and(|entry| self.now >= entry.stale_from);
        match (old, running) {
            (Some(id), _) if id >= lowest_id && (running.is_some() || !is_stale) => Turn::Use(id),
            (_, Some(running)) => match running.runner {
                Runner::Here => Turn::LoadAlone,
                Runner::Suspended if !is_task => Turn::LoadAlone,
                _ => Turn::Wait(running.ticket),
            },
            (old, None) => {
                let ticket = self.start(key, false, old.filter(|_| is_stale), runner);
                let load = *self.get(ticket);
                self.set_stale_from(load, NEVER);
                Turn::Load(ticket, old.filter(|&id| id >= lowest_id))
            }
        }
    }

    pub fn outcome(&self, load: Ticket) -> Option<u32> {
        self.outcomes.get(&load).copied()
    }

    /// Polls a task that waits, and that detaches any claim it gets.
    pub fn resume(&mut self, key: u8, lowest_id: u32, awaits: Ticket) -> Turn {
        if self.pending.iter().any(|it| it.ticket == awaits) {
            return Turn::Wait(awaits);
        }
        let shared = self.outcome(awaits).filter(|&id| id >= lowest_id);
        shared.map_or_else(|| self.take_turn(key, lowest_id, true, Runner::Elsewhere), Turn::Use)
    }

    /// `None` within another update of the key.
    pub fn start_update(&mut self, key: u8, may_keep: bool) -> Option<Update> {
        if self.running(key, true).is_some() {
            return None;
        }
        if !may_keep {
            self.overtake(self.running(key, false), Replaced);
        }
        let (given, limit) = self.live(key).map(|entry| (entry.id, entry.life_ends)).unzip();
        Some(Update { ticket: self.start(key, true, given, Runner::Here), given, limit })
    }

    /// Runs `write` on the key unless something else wrote it first, and ends the ticket.
    fn end<T>(&mut self, ticket: Ticket, write: impl FnOnce(&mut Self, u8) -> T) -> Option<T> {
        let it = *self.get(ticket);
        // A paused load cannot wait for an update that is further up its own stack.
        let counts =
            it.overtaken.is_none() && (it.is_update || self.running(it.key, true).is_none());
        self.set_stale_from(it, 0);
        let result = counts.then(|| write(self, it.key));
        self.pending.retain(|it| it.ticket != ticket);
        result
    }

    pub fn end_load(&mut self, ticket: Ticket, id: u32, recipe: Recipe, life: Life) {
        self.end(ticket, |model, key| model.write(key, id, recipe, life));
        self.outcomes.insert(ticket, id);
    }

    /// Says whether the value is accepted. An overtaken one counts as having come just before.
    pub fn end_update(&mut self, update: Update, id: u32, recipe: Recipe, life: Life) -> bool {
        if let Some(cause) = self.get(update.ticket).overtaken {
            self.departures.add(id, self.weigh(recipe), cause, false);
        }
        self.end(update.ticket, |model, key| model.write(key, id, recipe, life)).unwrap_or(true)
    }

    pub fn end_with_removal(&mut self, ticket: Ticket) {
        self.end(ticket, Self::remove);
    }

    pub fn give_up(&mut self, ticket: Ticket) {
        let (pending, pause) = (*self.get(ticket), self.setup.refresh_retry_after);
        self.set_stale_from(pending, pause.map_or(0, |_| self.after(pause)));
        self.pending.retain(|it| it.ticket != ticket);
    }
}
