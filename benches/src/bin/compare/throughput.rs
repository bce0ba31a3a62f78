//! Calls per second, tail latency and hit ratio, on each workload.

use clap::ValueEnum;
use farsight_benches::contender::Contender::{self, Farsight, QuickCache};
use farsight_benches::histogram::Histogram;
use farsight_benches::name;

use crate::chart::{Chart, Panel};
use crate::markdown::{Table, grouped, thread_count};
use crate::options::Options;
use crate::publish::Block;
use crate::race::{Race, Rounds, find};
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
        Panel { title, decimals: 1, bars: bars.collect() }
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
        let mut race = Race::new(&stage, &contenders, options);
        for &threads in &all_threads {
            let results = race.throughput(threads)?;
            let latencies =
                if threads == latency_threads { race.latency(threads)? } else { Vec::new() };
            heats.push(Heat { scenario, threads, results, latencies });
        }
    }
    Ok(heats)
}

pub fn blocks(heats: &[Heat], options: &Options) -> Vec<Block> {
    let contenders = contenders(options);
    let columns = || contenders.iter().map(|&contender| name(contender));
    let table = |cell: &dyn Fn(&Heat, usize) -> Option<String>| {
        let mut table = Table::new(&["Workload"], columns());
        for heat in heats {
            let cell = |&contender: &Contender| {
                let index = heat.results.iter().position(|rounds| rounds.contender == contender);
                index.and_then(|index| cell(heat, index)).unwrap_or_default()
            };
            let cells: Vec<_> = contenders.iter().map(cell).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                table.row(&[&heat.label()], cells);
            }
        }
        table
    };
    let rates = table(&|heat, index| {
        let rounds = &heat.results[index];
        Some(format!("{:.1} ({:.2}×)", rounds.millions(), rounds.times(heat.yardstick())))
    });
    let tails = table(&|heat, index| {
        let times = heat.latencies.get(index)?;
        Some([0.99, 0.999].map(|share| grouped(times.quantile(share))).join(" / "))
    });
    let hit_ratios = table(&|heat, index| {
        let ratio = heat.results[index].lookups.hit_ratio();
        let evicts = !heat.scenario.only_reads() && heat.scenario != Scenario::Mixed;
        (evicts && !heat.latencies.is_empty()).then(|| format!("{:.2}%", 100.0 * ratio))
    });
    let chart = Chart {
        heading: "Millions of calls per second (more is better)".to_owned(),
        columns: 3,
        panels: heats.iter().map(|heat| heat.rates(heat.label())).collect(),
    };
    let throughput = format!(
        "Millions of calls per second, and times quick_cache's rate. {}\n\n{rates}\n{}",
        options.method(),
        lost_heats(heats)
    );
    let latency = format!(
        "Nanoseconds per call at the 99th / 99.9th percentile, on {}.\n\n{tails}",
        options.machine()
    );
    vec![
        Block { name: "throughput", text: throughput, chart: Some(chart) },
        Block { name: "latency", text: latency, chart: None },
        Block { name: "workload-hit-ratio", text: hit_ratios.to_string(), chart: None },
    ]
}

/// Says where another cache is faster than farsight.
fn lost_heats(heats: &[Heat]) -> String {
    let mut lines = String::new();
    for heat in heats {
        let Some(ours) = find(&heat.results, Farsight) else { return String::new() };
        let winners = heat.results.iter().filter(|rounds| {
            Contender::CACHES.contains(&rounds.contender) && rounds.times(ours) > 1.0
        });
        let winners: Vec<_> = winners
            .map(|rounds| {
                format!(
                    "{} at {:.2} times farsight's rate",
                    name(rounds.contender),
                    rounds.times(ours)
                )
            })
            .collect();
        if !winners.is_empty() {
            lines += &format!("- {}: {}\n", heat.label(), winners.join(", "));
        }
    }
    if lines.is_empty() {
        return "No other cache is faster than farsight in any row.".to_owned();
    }
    format!("Where another cache is faster:\n\n{lines}")
}
