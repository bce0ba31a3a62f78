//! Costs as flags give them, and the unit that they print in.

use std::str::FromStr;

use farsight::oracle::Trace;

use crate::duration;
use crate::exit::wrong_call;
use crate::output::{amount, nanos};

#[derive(Clone, Copy)]
pub enum CostFlag {
    /// In the unit of the trace's costs, or in any that the user has in mind.
    Plain(f64),
    Nanos(f64),
}

impl FromStr for CostFlag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Larger costs could add up to infinity, which JSON cannot hold.
        let in_range = |cost: &f64| (0.0..=1e30).contains(cost);
        let plain = text.trim().parse().ok().filter(in_range).map(Self::Plain);
        let cost = plain.or_else(|| duration::nanos(text).filter(in_range).map(Self::Nanos));
        cost.ok_or_else(|| "expected a number from 0 to 1e30, or a time such as 5ms".to_owned())
    }
}

/// The nanoseconds in one unit of the replay's costs, if they are known to be times.
#[derive(Clone, Copy)]
pub struct CostUnit(pub Option<f64>);

impl CostUnit {
    /// `miss` takes the place of the trace's own costs. Times and bare numbers do not mix.
    pub fn of(trace: &Trace, miss: Option<CostFlag>, others: &[CostFlag]) -> anyhow::Result<Self> {
        let flags = || miss.iter().chain(others);
        let has_times = flags().any(|flag| matches!(flag, CostFlag::Nanos(_)));
        let has_plain = flags().any(|flag| matches!(flag, CostFlag::Plain(cost) if *cost > 0.0));
        let unit = if miss.is_some() { has_times.then_some(1.0) } else { trace.cost_unit() };
        if has_times && (has_plain || unit.is_none()) {
            return Err(wrong_call(
                "some costs are times and some have no unit; give a unit to all or to none",
            ));
        }
        Ok(Self(unit))
    }

    pub fn convert(self, flag: CostFlag) -> f64 {
        match flag {
            CostFlag::Plain(cost) => cost,
            CostFlag::Nanos(nanos) => nanos / self.0.unwrap_or(1.0),
        }
    }

    pub fn show(self, cost: f64) -> String {
        self.0.map_or_else(|| amount(cost), |unit| nanos(cost * unit))
    }
}
