//! Claims, and the tasks that wait for a load.

use std::pin::{Pin, pin};

use farsight::Lookup;

use crate::calls::{Ending, Nested};
use crate::loads::poll;
use crate::model::{Life, Runner, Ticket, Turn};
use crate::panics::may_panic;
use crate::session::{Session, pick};
use crate::tracked::{Folding, Key, Value};

type Claim<'a> = farsight::Claim<'a, Key, Value, Folding>;
type Found<'a> = Lookup<'a, Key, Value, Folding>;

/// Without a ticket, a claim stores nothing.
pub type KeptClaim = (Claim<'static>, Option<Ticket>);

/// A suspended call of `get_or_claim_async`.
pub struct Waiter {
    call: Pin<Box<dyn Future<Output = Found<'static>>>>,
    key: u8,
    lowest_id: u32,
    pub awaits: Ticket,
}

fn is_from(lowest_id: u32) -> impl Fn(&Value) -> bool {
    move |value| {
        may_panic();
        value.id() >= lowest_id
    }
}

/// Asserts that the cache has found what the model has.
fn claim_of(found: Found<'_>, key: u8, turn: Turn) -> Option<(Claim<'_>, Option<Ticket>)> {
    let (claim, ticket) = match (found, turn) {
        (Lookup::Hit(value), Turn::Use(id)) if value.id() == id => return None,
        (Lookup::Miss(claim), Turn::LoadAlone) => (claim, None),
        (Lookup::Miss(claim), Turn::Load(ticket, None)) => (claim, Some(ticket)),
        (Lookup::Stale(value, claim), Turn::Load(ticket, Some(id))) if value.id() == id => {
            // First: if this panicked while the claim was being moved out, Rust would leak it.
            drop(value);
            (claim, Some(ticket))
        }
        (found, turn) => panic!("key {key}: {found:?}, not {turn:?}"),
    };
    assert_eq!(claim.key().name(), key);
    Some((claim, ticket))
}

impl Session {
    pub fn claim(&self, key: u8, picky: bool, task: bool, nested: Nested, ending: Ending) {
        let lowest_id = if picky { self.model().next_id() } else { 0 };
        let turn = self.model().look_up(key, lowest_id, task, Runner::Suspended);
        if let Turn::Wait(awaits) = turn {
            return self.wait(key, lowest_id, awaits);
        }
        let owned = Key::new(key);
        let found = if task {
            poll(pin!(self.cache.get_or_claim_async(&owned, is_from(lowest_id)))).expect("it waits")
        } else {
            self.cache.get_or_claim(&owned, is_from(lowest_id))
        };
        if let Some((claim, ticket)) = claim_of(found, key, turn) {
            self.nest(nested, None);
            self.end_claim(claim, ticket, ending);
        }
    }

    pub fn end_kept_claim(&self, place: u8, ending: Ending) {
        if let Some((claim, ticket)) = pick(&self.claims, place) {
            self.end_claim(claim, ticket, ending);
        }
    }

    fn end_claim(&self, claim: Claim<'_>, ticket: Option<Ticket>, ending: Ending) {
        let id = self.model().next_id();
        let make = |recipe, life| {
            ticket.inspect(|&ticket| self.model().end_load(ticket, id, recipe, life));
            Value::new(id, recipe)
        };
        match ending {
            Ending::Insert(recipe) => assert_eq!(claim.insert(make(recipe, Life::Usual)).id(), id),
            Ending::InsertWithTtl(recipe, span) => {
                let value = make(recipe, Life::For(span));
                assert_eq!(claim.insert_with_ttl(value, span.get()).id(), id);
            }
            Ending::Remove => {
                ticket.inspect(|&ticket| self.model().end_with_removal(ticket));
                claim.remove();
            }
            Ending::Drop => {
                ticket.inspect(|&ticket| self.model().give_up(ticket));
                drop(claim);
            }
            Ending::Detach => {
                ticket.inspect(|&ticket| self.model().set_runner(ticket, Runner::Elsewhere));
                self.claims.borrow_mut().push((claim.detach(), ticket));
            }
        }
    }

    /// Starts a task that must wait, and keeps it.
    pub fn wait(&self, key: u8, lowest_id: u32, awaits: Ticket) {
        let cache = self.cache.clone();
        let mut call = Box::pin(async move {
            let key = Key::new(key);
            let found = cache.get_or_claim_async(&key, is_from(lowest_id)).await;
            // First: if this panicked while the claim was being returned, Rust would leak it.
            drop(key);
            match found {
                Lookup::Hit(value) => Lookup::Hit(value),
                Lookup::Stale(value, claim) => Lookup::Stale(value, claim.detach()),
                Lookup::Miss(claim) => Lookup::Miss(claim.detach()),
            }
        });
        assert!(poll(call.as_mut()).is_none(), "key {key} is loaded twice at once");
        self.waiters.borrow_mut().push(Waiter { call, key, lowest_id, awaits });
    }

    pub fn poll_waiter(&self, place: u8) {
        let Some(mut waiter) = pick(&self.waiters, place) else { return };
        let turn = self.model().resume(waiter.key, waiter.lowest_id, waiter.awaits);
        // It may drop the value that it waited for, and only then take its turn.
        match (self.muted(|| poll(waiter.call.as_mut())), turn) {
            (None, Turn::Wait(awaits)) => {
                self.waiters.borrow_mut().push(Waiter { awaits, ..waiter })
            }
            (found, turn) => {
                let claim = claim_of(found.expect("it waits for nothing"), waiter.key, turn);
                self.claims.borrow_mut().extend(claim);
            }
        }
    }
}
