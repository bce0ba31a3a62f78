//! Calls through a loader, under each option, against quick_cache under none.

use farsight_benches::loading::{Loader, NumberRows, Rows, Setup, TextRows};
use farsight_benches::workload::{DEFAULT_CAPACITY, Script, Workload};

use crate::markdown::Table;
use crate::options::Options;
use crate::publish::Block;
use crate::race::{Race, find};

const KEYS: [&str; 2] = ["text", "u64"];
const WORKLOADS: [(&str, Workload); 2] = [("read", Workload::Read), ("aside", Workload::Aside)];

/// One loader's rate on one workload, kind of key and number of threads.
struct Figure {
    loader: Loader,
    workload: usize,
    keys: usize,
    threads: usize,
    millions: f64,
    times_quick_cache: f64,
    hit_ratio: f64,
}

#[cfg_attr(not(feature = "full"), expect(unused_variables, reason = "only moka is optional"))]
fn loaders(options: &Options) -> Vec<Loader> {
    let setups = || [Setup::NoOption, Setup::UnevenWeights].into_iter().chain(Setup::TIMED);
    let mut loaders: Vec<_> = setups().map(Loader::GetOrLoad).collect();
    loaders
        .extend([Loader::GetOrLoadAsync, Loader::GetOrClaim].map(|call| call(Setup::TimeToLive)));
    #[cfg(feature = "full")]
    loaders.extend(setups().map(Loader::Moka).filter(|_| runs_moka(options)));
    loaders.push(Loader::QuickCache);
    // Entries age while later caches are warmed. So moka, which takes longest, goes early, and the
    // short-lived go last, or their entries would all expire.
    loaders.reverse();
    loaders.sort_by_key(|loader| loader.setup() == Some(Setup::SpreadLifetimes));
    loaders
}

#[cfg(feature = "full")]
fn runs_moka(options: &Options) -> bool {
    use farsight_benches::contender::Contender::Moka;
    options.contenders(&[Moka]).contains(&Moka)
}

fn race(
    (workload, keys): (usize, usize),
    rows: &impl Rows,
    script: &Script,
    options: &Options,
) -> anyhow::Result<Vec<Figure>> {
    eprintln!("loading: {}, {}", WORKLOADS[workload].0, KEYS[keys]);
    let warmed = |loader: Loader| (loader, loader.warmed(DEFAULT_CAPACITY, rows, script));
    let (mut race, mut figures) =
        (Race::new(script, loaders(options).into_iter().map(warmed), options), vec![]);
    for threads in options.threads(&[1, 2]) {
        let results = race.throughput(threads)?;
        let yardstick = find(&results, Loader::QuickCache).expect("it ran");
        figures.extend(results.iter().map(|rounds| Figure {
            loader: rounds.contender,
            workload,
            keys,
            threads,
            millions: rounds.millions(),
            times_quick_cache: rounds.times(yardstick),
            hit_ratio: rounds.lookups.hit_ratio(),
        }));
    }
    Ok(figures)
}

/// The summary, and every figure as tab-separated values.
pub fn measure(options: &Options) -> anyhow::Result<(Block, String)> {
    let mut figures = Vec::new();
    for (number, (_, workload)) in WORKLOADS.into_iter().enumerate() {
        let script = workload.script(DEFAULT_CAPACITY)?;
        let text = TextRows::new(workload.keys(DEFAULT_CAPACITY));
        figures.extend(race((number, 0), &text, &script, options)?);
        figures.extend(race((number, 1), &NumberRows, &script, options)?);
    }
    let mut table = Table::new(&["Set-up"], WORKLOADS.map(|(name, _)| name));
    let mut row = |label: &str, loaders: &[Loader]| {
        let cell = |workload| {
            let mean = |threads| {
                let is_in = |it: &&Figure| (it.workload, it.threads) == (workload, threads);
                let chosen = figures.iter().filter(is_in).filter(|it| loaders.contains(&it.loader));
                let logs: Vec<_> = chosen.map(|it| it.times_quick_cache.ln()).collect();
                format!("{:.2}", (logs.iter().sum::<f64>() / logs.len() as f64).exp())
            };
            options.threads(&[1, 2]).into_iter().map(mean).collect::<Vec<_>>().join("/")
        };
        table.row(&[label], (0..WORKLOADS.len()).map(cell));
    };
    for setup in [Setup::NoOption].into_iter().chain(Setup::TIMED) {
        row(setup.label(), &[Loader::GetOrLoad(setup)]);
    }
    row("**Mean of the five with a time**", &Setup::TIMED.map(Loader::GetOrLoad));
    #[cfg(feature = "full")]
    if runs_moka(options) {
        row("The same mean for moka", &Setup::TIMED.map(Loader::Moka));
    }
    row(Setup::UnevenWeights.label(), &[Loader::GetOrLoad(Setup::UnevenWeights)]);
    row("Time to live, async", &[Loader::GetOrLoadAsync(Setup::TimeToLive)]);
    row("Time to live, `get_or_claim`", &[Loader::GetOrClaim(Setup::TimeToLive)]);

    let mut data =
        "workload\tkeys\tthreads\tcall\tmillions\ttimes_quick_cache\thit_ratio\n".to_owned();
    for Figure { loader, workload, keys, threads, millions, times_quick_cache, hit_ratio } in
        figures
    {
        let (workload, keys) = (WORKLOADS[workload].0, KEYS[keys]);
        data += &format!(
            "{workload}\t{keys}\t{threads}\t{loader:?}\t{millions:.2}\t{times_quick_cache:.2}\t{hit_ratio:.4}\n"
        );
    }
    let text = format!("{}\n\n{table}", options.method());
    Ok((Block { name: "loading", text, chart: None }, data))
}
