//! Belady's anomaly: a policy that misses more with more room.

use std::collections::HashMap;

use farsight::oracle::Outcome;
use serde_json::{Value, json};

use crate::output::count;
use crate::settings::Settings;

pub struct Anomaly<'a> {
    smaller: &'a Outcome,
    larger: &'a Outcome,
}

/// Each outcome that misses more than the same policy's best at a smaller capacity.
pub fn find(outcomes: &[Outcome]) -> Vec<Anomaly<'_>> {
    let mut ascending: Vec<_> = outcomes.iter().collect();
    ascending.sort_by_key(|outcome| outcome.capacity());
    let mut best = HashMap::new();
    let mut anomalies = Vec::new();
    for larger in ascending {
        let smaller = best.entry(larger.policy()).or_insert(larger);
        if larger.misses() > smaller.misses() {
            anomalies.push(Anomaly { smaller, larger });
        } else {
            *smaller = larger;
        }
    }
    anomalies
}

impl Anomaly<'_> {
    pub fn describe(&self, settings: &Settings) -> String {
        format!(
            "Belady's anomaly: {} has {} misses at capacity {}, but only {} at {}.",
            self.larger.policy(),
            count(self.larger.misses()),
            settings.show_capacity(self.larger.capacity()),
            count(self.smaller.misses()),
            settings.show_capacity(self.smaller.capacity()),
        )
    }

    pub fn to_json(&self) -> Value {
        json!({
            "policy": self.larger.policy().to_string(),
            "capacity": self.larger.capacity(),
            "misses": self.larger.misses(),
            "smaller_capacity": self.smaller.capacity(),
            "smaller_misses": self.smaller.misses(),
        })
    }
}
