//! Gives each step the lifetime of the value that it may store, from those that events state.

use super::times::{FOR_EVER, Times};
use super::{NEVER, Step, Steps};

/// A new time to live for a value that exists, given just before the step at `position`.
#[derive(Clone, Copy)]
pub(super) struct Renewal {
    pub position: u32,
    pub id: u32,
    pub time: u64,
    pub lifetime: u64,
}

/// In a recording every write says whether its entry has a lifetime of its own, and so do the
/// `misses` that were filled at once. A hit would have stored what its key's last write did.
pub(super) fn resolve_recorded(steps: &mut Steps, keys: usize, misses: &[u32]) {
    let Some(mut times) = steps.times.take_if(|times| times.has_lifetimes()) else { return };
    let (mut last, mut misses) = (vec![None; keys], misses.iter().peekable());
    for (position, &id) in steps.ids.iter().enumerate() {
        let missed = misses.next_if_eq(&&(position as u32)).is_some();
        match steps.kind(position) {
            Step::Read if !missed => times.set_lifetime(position, last[id as usize]),
            step if step.admits() => last[id as usize] = times.lifetime(position),
            _ => {}
        }
    }
    steps.times = Some(times);
}

/// In a log, a read that misses stores its value for as long as the key's values were last said to
/// live, or failing that first. A write that says nothing keeps the deadline, as `INCR` does.
pub(super) fn resolve_logged(steps: &mut Steps, keys: usize, renewals: &[Renewal]) {
    let has_any = |times: &mut Times| times.has_lifetimes() || !renewals.is_empty();
    let Some(mut times) = steps.times.take_if(has_any) else { return };
    let mut stated = vec![FOR_EVER; keys.max(1)];
    for (position, &id) in steps.ids.iter().enumerate().rev() {
        if let Some(lifetime) = times.lifetime(position) {
            stated[id as usize] = lifetime;
        }
    }
    // By key, in a cache that never evicts: the deadline, and the step that set it.
    let mut held = vec![(0, 0); keys.max(1)];
    let (mut last_clear, mut pending) = (0, renewals.iter().peekable());
    for (position, &id) in steps.ids.iter().enumerate() {
        while let Some(renewal) = pending.next_if(|it| it.position as usize == position) {
            let (deadline, _) = &mut held[renewal.id as usize];
            if *deadline > renewal.time {
                *deadline = renewal.time.saturating_add(renewal.lifetime);
            }
            stated[renewal.id as usize] = renewal.lifetime;
        }
        let (step, id, now) = (steps.kind(position), id as usize, times.store_time(position));
        let (deadline, since) = held[id];
        let is_held = deadline > now && since >= last_clear;
        let lifetime = match (step, times.lifetime(position)) {
            (Step::Clear, _) => {
                last_clear = position;
                continue;
            }
            (Step::Remove, _) => 0,
            (Step::Miss, _) => continue,
            (_, Some(lifetime)) => {
                stated[id] = lifetime;
                lifetime
            }
            (Step::Write, None) if is_held && deadline == FOR_EVER => FOR_EVER,
            (Step::Write, None) if is_held => deadline - now,
            (_, None) => stated[id],
        };
        if !is_held || matches!(step, Step::Write | Step::Remove) {
            held[id] = (now.saturating_add(lifetime), position);
        }
        if step.admits() {
            times.set_lifetime(position, Some(lifetime));
        }
    }
    fold_in(renewals, steps, &mut times, keys);
    steps.times = Some(times);
}

/// A value that lives to see a renewal ends when the renewal says, whichever step stored it. So
/// that can be its lifetime from the start, and replays need not know of renewals.
fn fold_in(renewals: &[Renewal], steps: &Steps, times: &mut Times, keys: usize) {
    if renewals.is_empty() {
        return;
    }
    // By key: the next renewal's position and time, and where its chain of renewals ends.
    let mut next = vec![(NEVER, 0, 0); keys];
    let (mut next_clear, mut pending) = (NEVER, renewals.iter().rev().peekable());
    for (position, &id) in steps.ids.iter().enumerate().rev() {
        let end = |(at, time, end): (u32, u64, u64), deadline: u64| {
            if at != NEVER && at <= next_clear && time < deadline { end } else { deadline }
        };
        while let Some(renewal) = pending.next_if(|it| it.position as usize > position) {
            let next = &mut next[renewal.id as usize];
            let deadline = renewal.time.saturating_add(renewal.lifetime);
            *next = (renewal.position, renewal.time, end(*next, deadline));
        }
        let (step, now) = (steps.kind(position), times.store_time(position));
        if let Some(lifetime) = times.lifetime(position).filter(|_| step.admits()) {
            let end = end(next[id as usize], now.saturating_add(lifetime));
            let lifetime = if end == FOR_EVER { FOR_EVER } else { end.saturating_sub(now) };
            times.set_lifetime(position, Some(lifetime));
        }
        match step {
            Step::Clear => next_clear = position as u32,
            Step::Write | Step::Remove => next[id as usize].0 = NEVER,
            _ => {}
        }
    }
}
