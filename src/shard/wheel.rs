//! A hierarchical timer wheel, exact to the nanosecond.
//!
//! A time is read as digits of six bits. A timer lies at the level of the highest digit in which
//! its deadline differs from the wheel's time, in the list for that digit. Moving the time on,
//! however far, splices whole lists onto one list of timers that are due. Its user pops those and
//! schedules again any that came early; each then lands at a lower level, so the work per timer is
//! bounded by the number of levels.

use crate::clock::NEVER;
use crate::policy::Slot;

const DIGIT_BITS: u32 = 6;
const DIGITS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;

/// Nodes below this head the levels' lists; this one heads the due list; slots follow.
const DUE: usize = LEVELS * DIGITS;

/// A member of a circular list. One that is in no list points at itself.
#[derive(Clone, Copy)]
struct Node {
    previous: u32,
    next: u32,
}

pub(super) struct Wheel {
    time: u64,
    next_due: u64,
    /// The lists that may have members.
    occupied: [u64; LEVELS],
    nodes: Vec<Node>,
}

impl Wheel {
    pub(super) fn new() -> Self {
        let mut wheel = Self { time: 0, next_due: NEVER, occupied: [0; LEVELS], nodes: Vec::new() };
        wheel.cover(DUE);
        wheel
    }

    /// No timer's deadline is earlier than this.
    #[inline]
    pub(super) fn next_due(&self) -> u64 {
        self.next_due
    }

    pub(super) fn schedule(&mut self, slot: Slot, deadline: u64) {
        let node = DUE + 1 + slot as usize;
        self.cover(node);
        let (head, start) = if deadline <= self.time {
            (DUE, 0)
        } else {
            let level = ((deadline ^ self.time).ilog2() / DIGIT_BITS) as usize;
            self.occupied[level] |= 1 << digit(deadline, level);
            (level * DIGITS + digit(deadline, level), deadline >> shift(level) << shift(level))
        };
        self.next_due = self.next_due.min(start);
        self.append(head, node, node);
    }

    /// Does nothing if the slot has no timer.
    pub(super) fn cancel(&mut self, slot: Slot) {
        let node = DUE + 1 + slot as usize;
        if node < self.nodes.len() {
            self.detach(node);
        }
    }

    /// Takes out a timer whose deadline may have come. `None` means that none has.
    pub(super) fn pop(&mut self, now: u64) -> Option<Slot> {
        if now < self.next_due {
            return None;
        }
        self.advance(now);
        let first = self.nodes[DUE].next as usize;
        self.detach(first);
        self.next_due = if self.nodes[DUE].next as usize == DUE { self.first_start() } else { 0 };
        first.checked_sub(DUE + 1).map(|slot| slot as Slot)
    }

    fn advance(&mut self, now: u64) {
        if now <= self.time {
            return;
        }
        let top = ((now ^ self.time).ilog2() / DIGIT_BITS) as usize;
        for level in 0..=top {
            let reached = if level < top { u64::MAX } else { u64::MAX >> (63 - digit(now, top)) };
            let mut lists = self.occupied[level] & reached;
            self.occupied[level] &= !reached;
            while lists != 0 {
                let head = level * DIGITS + lists.trailing_zeros() as usize;
                lists &= lists - 1;
                let Node { previous: last, next: first } = self.nodes[head];
                if first as usize != head {
                    self.nodes[head] = alone(head);
                    self.append(DUE, first as usize, last as usize);
                }
            }
        }
        self.time = now;
    }

    /// The time at which the first occupied list begins.
    fn first_start(&self) -> u64 {
        let Some(level) = self.occupied.iter().position(|&lists| lists != 0) else { return NEVER };
        let above = self.time >> shift(level) >> DIGIT_BITS << DIGIT_BITS;
        (above | u64::from(self.occupied[level].trailing_zeros())) << shift(level)
    }

    fn cover(&mut self, node: usize) {
        if node >= self.nodes.capacity() {
            self.nodes.reserve_exact(node + 1 + node / 8 - self.nodes.len());
        }
        self.nodes.extend((self.nodes.len()..=node).map(alone));
    }

    /// Puts the chain from `first` to `last` at the end of a list.
    fn append(&mut self, head: usize, first: usize, last: usize) {
        let tail = self.nodes[head].previous;
        self.nodes[tail as usize].next = first as u32;
        self.nodes[first].previous = tail;
        self.nodes[last].next = head as u32;
        self.nodes[head].previous = last as u32;
    }

    fn detach(&mut self, node: usize) {
        let Node { previous, next } = std::mem::replace(&mut self.nodes[node], alone(node));
        self.nodes[previous as usize].next = next;
        self.nodes[next as usize].previous = previous;
    }

    /// The slots that have a timer.
    #[cfg(any(test, fuzzing))]
    pub(super) fn scheduled(&self) -> Vec<Slot> {
        let listed = (DUE + 1..self.nodes.len()).filter(|&n| self.nodes[n].next as usize != n);
        listed.map(|node| (node - DUE - 1) as Slot).collect()
    }
}

fn alone(node: usize) -> Node {
    Node { previous: node as u32, next: node as u32 }
}

fn shift(level: usize) -> u32 {
    level as u32 * DIGIT_BITS
}

fn digit(time: u64, level: usize) -> usize {
    (time >> shift(level)) as usize % DIGITS
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn timers_fire_exactly_when_due_and_come_early_a_bounded_number_of_times() {
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut wheel, mut timers, mut now) = (Wheel::new(), BTreeMap::new(), 0u64);
            for _ in 0..500 {
                let (slot, span) =
                    (random.u32(..60), random.u64(..) >> random.u32(seed as u32 + 8..64));
                wheel.cancel(slot);
                timers.remove(&slot);
                match random.u8(..4) {
                    0 => now = now.saturating_add(span),
                    _ => {
                        wheel.schedule(slot, now + span);
                        timers.insert(slot, (now + span, 0));
                    }
                }
                assert!(timers.values().all(|&(deadline, _)| wheel.next_due() <= deadline));
                while let Some(slot) = wheel.pop(now) {
                    let (deadline, early) = timers.remove(&slot).unwrap();
                    if deadline > now {
                        assert!(early < LEVELS);
                        wheel.schedule(slot, deadline);
                        timers.insert(slot, (deadline, early + 1));
                    }
                }
                assert!(wheel.next_due() > now);
                assert!(timers.values().all(|&(deadline, _)| deadline > now));
                assert!(timers.keys().copied().eq(wheel.scheduled()));
            }
        }
    }
}
