//! Calls per second, tail latency and hit ratio, on each workload.

use clap::ValueEnum;
use farsight_benches::contender::Contender::{self, QuickCache};
use farsight_benches::histogram::Histogram;
use farsight_benches::name;

use crate::chart::{Chart, Panel};
use crate::markdown::thread_count;
use crate::options::Options;
use crate::publish::Block;
use crate::race::{Rounds, find};
use crate::scenario::Scenario;

/// Every contender on one workload and one number of threads.
pub struct Heat {
    pub scenario: Scenario,
    pub threads: usize,
    pub results: Vec<Rounds>,
    /// In the order of `results`. Taken on one number of threads only, and otherwise empty.
    pub latencies: Vec<Histogram>,
}

impl Heat {
    pub fn rates(&self, title: String) -> Panel {
        let bars = self.results.iter().map(|rounds| (name(rounds.contender), rounds.millions()));
        Panel { title, decimals: 2, bars: bars.collect() }
    }

    fn label(&self) -> String {
        format!("{}, {}", name(self.scenario), thread_count(self.threads))
    }

    fn yardstick(&self) -> &Rounds {
        find(&self.results, QuickCache).expect("quick_cache always runs")
    }
}

fn contenders(options: &Options) -> Vec<Contender> {
    let mut all = options.contenders(&[&Contender::CACHES[..], &Contender::CEILINGS].concat());
    if !all.contains(&QuickCache) {
        all.push(QuickCache);
    }
    all
}

pub fn measure(options: &Options) -> anyhow::Result<Vec<Heat>> {
    let all_threads = options.threads(&[1, 2, 8]);
    // With more threads than cores, the tail shows the scheduler rather than the cache.
    let cores = std::thread::available_parallelism()?.get();
    let with_a_core_each = all_threads.iter().filter(|&&threads| threads <= cores).max();
    let latency_threads = *with_a_core_each.unwrap_or(&all_threads[0]);
    let mut heats = Vec::new();
    for &scenario in Scenario::value_variants().iter().filter(|&&scenario| options.runs(scenario)) {
        eprintln!("throughput: {}", name(scenario));
        let mut contenders = contenders(options);
        contenders.retain(|contender| scenario.only_reads() || !contender.needs_hits());
        let stage = scenario.stage(options.entries)?;
        let mut race = stage.race(&contenders, options);
        for &threads in &all_threads {
            let results = race.throughput(threads)?;
            let latencies =
                if threads == latency_threads { race.latency(threads)? } else { Vec::new() };
            heats.push(Heat { scenario, threads, results, latencies });
        }
    }
    Ok(heats)
}

pub fn block(heats: &[Heat]) -> Block {
    let chart = Chart {
        heading: "Millions of calls per second (more is better)".to_owned(),
        columns: 3,
        panels: heats.iter().map(|heat| heat.rates(heat.label())).collect(),
    };
    Block { name: "throughput", text: String::new(), chart: Some(chart) }
}

/// Every figure, as tab-separated values.
pub fn data(heats: &[Heat]) -> String {
    let mut data =
        "workload\tthreads\tcache\tmillions\ttimes_quick_cache\thit_ratio\tp99_ns\tp99.9_ns\n"
            .to_owned();
    for heat in heats {
        for (index, rounds) in heat.results.iter().enumerate() {
            let tail = |share| heat.latencies.get(index).map(|it| it.quantile(share).to_string());
            let cells = [
                name(heat.scenario),
                heat.threads.to_string(),
                name(rounds.contender),
                format!("{:.3}", rounds.millions()),
                format!("{:.3}", rounds.times(heat.yardstick())),
                format!("{:.4}", rounds.lookups.hit_ratio()),
                tail(0.99).unwrap_or_default(),
                tail(0.999).unwrap_or_default(),
            ];
            data += &(cells.join("\t") + "\n");
        }
    }
    data
}
