//! Interleaved rounds, so that a slow spell of the machine falls on every contender alike.

use farsight_benches::contender::Contender;
use farsight_benches::histogram::Histogram;
use farsight_benches::measure::{Lookups, Runner, Subject};
use farsight_benches::workload::Script;

use crate::options::Options;

/// Warm contenders on one workload, each known by a `C`.
pub struct Race<'a, C> {
    lanes: Vec<(C, Box<dyn Subject>, Runner<'a>)>,
    options: &'a Options,
}

/// One contender's rounds on one number of threads.
pub struct Rounds<C = Contender> {
    pub contender: C,
    pub lookups: Lookups,
    rates: Vec<f64>,
}

impl<'a, C: Copy> Race<'a, C> {
    pub fn new(
        script: &'a Script,
        contenders: impl Iterator<Item = (C, Box<dyn Subject>)>,
        options: &'a Options,
    ) -> Self {
        let lane = |(contender, subject)| (contender, subject, Runner::new(script));
        Self { lanes: contenders.map(lane).collect(), options }
    }

    pub fn throughput(&mut self, threads: usize) -> anyhow::Result<Vec<Rounds<C>>> {
        let unrun =
            |contender| Rounds { contender, lookups: Lookups::default(), rates: Vec::new() };
        let mut results: Vec<_> = self.lanes.iter().map(|lane| unrun(lane.0)).collect();
        for round in 0..usize::from(self.options.rounds) {
            for turn in 0..results.len() {
                let index = (round + turn) % results.len();
                let (_, entrant, runner) = &mut self.lanes[index];
                let run = runner.throughput(&**entrant, threads, self.options.duration)?;
                results[index].rates.push(run.per_second());
                results[index].lookups.add(run.lookups);
            }
        }
        Ok(results)
    }

    /// Three short rounds, pooled.
    pub fn latency(&mut self, threads: usize) -> anyhow::Result<Vec<Histogram>> {
        let mut results: Vec<_> = self.lanes.iter().map(|_| Histogram::default()).collect();
        for _ in 0..self.options.rounds.min(3) {
            for ((_, entrant, runner), pooled) in self.lanes.iter_mut().zip(&mut results) {
                pooled.merge(runner.latency(&**entrant, threads, self.options.duration / 2)?);
            }
        }
        Ok(results)
    }
}

impl<C> Rounds<C> {
    /// The median, in millions of calls per second.
    pub fn millions(&self) -> f64 {
        median(self.rates.clone()) / 1e6
    }

    /// The median of each round's rate over the other's rate in the same round.
    pub fn times(&self, other: &Self) -> f64 {
        median(self.ratios(other).collect())
    }

    fn ratios(&self, other: &Self) -> impl Iterator<Item = f64> {
        self.rates.iter().zip(&other.rates).map(|(ours, theirs)| ours / theirs)
    }
}

pub fn find<C: PartialEq>(results: &[Rounds<C>], contender: C) -> Option<&Rounds<C>> {
    results.iter().find(|rounds| rounds.contender == contender)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_pairs_the_rounds_before_it_takes_the_median() {
        let rounds = |rates: &[f64]| Rounds {
            contender: Contender::Scc,
            lookups: Lookups::default(),
            rates: rates.to_vec(),
        };
        let (ours, theirs) = (rounds(&[2.0, 20.0, 9.0]), rounds(&[1.0, 10.0, 9.0]));
        assert_eq!(ours.times(&theirs), 2.0);
        assert_eq!(median(vec![4.0, 1.0, 2.0, 9.0]), 3.0);
    }
}
