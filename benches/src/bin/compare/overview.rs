//! Speed, tail latency, hit ratio and memory in one picture, since each can be bought with another.

use farsight_benches::contender::Contender;
use farsight_benches::name;
use farsight_benches::workload::DEFAULT_CAPACITY;

use crate::chart::{Chart, Panel};
use crate::markdown::{grouped, thread_count};
use crate::memory::Footprint;
use crate::options::Options;
use crate::publish::Block;
use crate::race::find;
use crate::scenario::Scenario;
use crate::throughput::Heat;

/// `None` unless the run has measured all that it shows.
pub fn block(heats: &[Heat], footprints: &[Footprint], options: &Options) -> Option<Block> {
    let heat = |scenario| {
        heats.iter().find(|heat| heat.scenario == scenario && !heat.latencies.is_empty())
    };
    let (read, aside, churn) =
        (heat(Scenario::Read)?, heat(Scenario::Aside)?, heat(Scenario::Churn)?);
    let caches = options.caches(&Contender::CACHES);
    let panel = |title: &str, decimals, figure: &dyn Fn(Contender) -> Option<f64>| {
        let bars = caches.iter().map(|&cache| Some((name(cache), figure(cache)?)));
        Some(Panel { title: title.to_owned(), decimals, bars: bars.collect::<Option<_>>()? })
    };
    let rate = |heat: &Heat, cache| Some(find(&heat.results, cache)?.millions());
    let panels = vec![
        panel("read: million calls/s ↑", 1, &|cache| rate(read, cache))?,
        panel("aside: million calls/s ↑", 1, &|cache| rate(aside, cache))?,
        panel("churn: million calls/s ↑", 1, &|cache| rate(churn, cache))?,
        panel("aside: hit ratio, % ↑", 1, &|cache| {
            Some(100.0 * find(&aside.results, cache)?.lookups.hit_ratio())
        })?,
        panel("aside: 99.9th percentile, ns ↓", 0, &|cache| {
            let index = aside.results.iter().position(|rounds| rounds.contender == cache)?;
            Some(aside.latencies[index].quantile(0.999) as f64)
        })?,
        panel("bytes per entry after churn ↓", 1, &|cache| {
            let matches =
                |of: &&Footprint| (of.contender, of.capacity) == (cache, DEFAULT_CAPACITY);
            Some(footprints.iter().find(matches)?.churned)
        })?,
    ];
    let heading = format!(
        "{} entries on {} (↑ more is better, ↓ less is better)",
        grouped(DEFAULT_CAPACITY),
        thread_count(read.threads)
    );
    let text = options.method();
    Some(Block { name: "overview", text, chart: Some(Chart { heading, columns: 3, panels }) })
}
