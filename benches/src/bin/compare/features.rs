//! What each policy and feature costs, each against its natural yardstick.

use farsight_benches::contender::Contender::{self, *};
use farsight_benches::name;

use crate::markdown::Table;
use crate::options::Options;
use crate::publish::Block;
use crate::race::find;
use crate::scenario::Scenario::{self, Aside, Read};

/// What is asked, on which workloads, of whom, and against whom.
const PAIRS: [(&str, &[Scenario], Contender, Contender); 3] = [
    ("`Clock` against quick_cache", &[Read, Aside], FarsightClock, QuickCache),
    ("`Lru` against the sharded `lru`", &[Aside], FarsightLru, ShardedLru),
    ("The gauge on against off", &[Aside], FarsightGauge, Farsight),
];

pub fn measure(options: &Options) -> anyhow::Result<Block> {
    let figures = ["Threads", "Rate"];
    let mut table = Table::new(&["Comparison", "Workload"], figures);
    let wanted = options.contenders(&PAIRS.map(|pair| pair.2));
    for scenario in [Read, Aside].into_iter().filter(|&scenario| options.runs(scenario)) {
        eprintln!("features: {}", name(scenario));
        let stage = scenario.stage(options.entries)?;
        for (question, scenarios, first, second) in PAIRS {
            if !(scenarios.contains(&scenario) && wanted.contains(&first) && second.is_built()) {
                continue;
            }
            let mut race = stage.race(&[first, second], options);
            for threads in options.threads(&[2]) {
                let results = race.throughput(threads)?;
                let [first, second] =
                    [first, second].map(|who| find(&results, who).expect("it ran"));
                let figures = [threads.to_string(), format!("{:.2}×", first.times(second))];
                table.row(&[question, &name(scenario)], figures);
            }
        }
    }
    let text = table.to_string();
    Ok(Block { name: "features", text, chart: None })
}
