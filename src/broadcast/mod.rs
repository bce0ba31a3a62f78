//! A simulator of caching and prefetching on a broadcast schedule.
//!
//! A server repeats a [`Schedule`] in which the items of faster disks come round more often. A
//! client that misses waits for the item's next turn, so misses differ in cost, and the measure of
//! a [`Strategy`] is its mean wait. Time is counted in slots: one item passes per slot.
//!
//! ```
//! use farsight::broadcast::{Disk, Schedule, Simulation, Strategy};
//!
//! // Two equally likely items, half a period apart, and room for one.
//! let schedule = Schedule::new(&[Disk::new(2, 1)])?;
//! let requests = [0, 0, 1, 1].repeat(5_000);
//! let simulation = Simulation::new(&schedule, &requests);
//!
//! let on_demand = simulation.run(Strategy::Lru, 1)?.mean_wait();
//! let tag_team = simulation.run(Strategy::TagTeam, 1)?.mean_wait();
//! assert!(tag_team < 0.6 * on_demand);
//! # Ok::<(), farsight::broadcast::Error>(())
//! ```

mod client;
mod error;
mod prefetch;
mod schedule;
mod server;
mod simulation;
mod strategy;
mod tag_team;
#[cfg(test)]
mod tests;
mod tournament;

pub use error::Error;
pub use schedule::{Disk, Schedule};
pub use simulation::{Outcome, Simulation};
pub use strategy::Strategy;
