//! The gap to Belady's optimum on public traces.

use std::thread;

use farsight::trace::Op;
use farsight_benches::contender::Contender::{self, Farsight, Foyer, Moka, QuickCache, TinyUfo};
use farsight_benches::data::Numbers;
use farsight_benches::measure::Lookups;
use farsight_benches::name;
use farsight_benches::workload::Step;

use crate::options::Options;
use crate::publish::{self, Block};
use crate::reference::{self, Row};

/// scc is left out because it rounds its capacity up to a power of two.
const MEASURED: [Contender; 5] = [Farsight, QuickCache, Moka, Foyer, TinyUfo];

/// Columns of the reference, and their labels.
const CARRIED: [(&str, &str); 8] = [
    ("caffeine", "Caffeine†"),
    ("s3-fifo", "S3-FIFO†"),
    ("lirs", "LIRS†"),
    ("arc", "ARC†"),
    ("sieve", "SIEVE†"),
    ("clock", "CLOCK†"),
    ("lru", "LRU†"),
    ("fifo", "FIFO†"),
];

/// Hit ratios in percent, on one trace at one capacity.
struct Scores {
    trace: String,
    capacity: u64,
    belady: f64,
    lru: f64,
    /// The measured caches, then the carried columns.
    others: Vec<f64>,
}

fn misses(contender: Contender, capacity: u64, requests: &[Step]) -> u64 {
    let cache = contender.build(capacity, &Numbers);
    let mut lookups = Lookups::default();
    for &request in requests {
        let before = lookups.misses;
        cache.call(request, &mut lookups);
        // moka evicts only in its upkeep, and would hold more than its capacity until then.
        if lookups.misses > before {
            cache.settle();
        }
    }
    lookups.misses
}

fn score(row: &Row, contenders: &[Contender]) -> anyhow::Result<Scores> {
    let (trace, capacity) = (row.text("trace")?.to_owned(), row.parse("capacity")?);
    eprintln!("hit ratio: {} at {capacity}", trace.escape_debug());
    let requests = row.requests(row.text("file")?, row.text("format")?)?;
    let requests: &Vec<_> =
        &requests.into_iter().map(|(key, _)| Step::new(Op::Read, key)).collect();
    let percent = |misses: u64| 100.0 * (1.0 - misses as f64 / requests.len() as f64);
    let mut others: Vec<f64> = thread::scope(|scope| {
        let start = |&contender| scope.spawn(move || misses(contender, capacity, requests));
        let runs: Vec<_> = contenders.iter().map(start).collect();
        runs.into_iter().map(|run| percent(run.join().expect("no cache panics"))).collect()
    });
    for (column, _) in CARRIED {
        others.push(percent(row.parse(column)?));
    }
    let (belady, lru) = (percent(row.parse("belady")?), percent(row.parse("lru")?));
    Ok(Scores { trace, capacity, belady, lru, others })
}

pub fn measure(options: &Options) -> anyhow::Result<Block> {
    let contenders = options.caches(&MEASURED);
    let rows = reference::rows("reference.tsv")?;
    let rows = rows.iter().map(|row| score(row, &contenders)).collect::<Result<Vec<_>, _>>()?;
    let carried = CARRIED.map(|(_, label)| label.to_owned());
    let labels: Vec<_> = contenders.into_iter().map(name).chain(carried).collect();
    publish::data("hit-ratio.tsv", &every_row(&rows, &labels), options.write)?;
    Ok(summary(&rows, &labels))
}

/// As tab-separated values.
fn every_row(rows: &[Scores], labels: &[String]) -> String {
    let mut text = format!("trace\tcapacity\tBelady†\t{}\n", labels.join("\t"));
    for row in rows {
        let ratios = [&row.belady].into_iter().chain(&row.others);
        let ratios: Vec<_> = ratios.map(|ratio| format!("{ratio:.1}")).collect();
        text += &format!("{}\t{}\t{}\n", row.trace, row.capacity, ratios.join("\t"));
    }
    text
}

fn summary(rows: &[Scores], labels: &[String]) -> Block {
    const TITLES: [&str; 3] = ["Mean gap to Belady", "Worst gap to Belady", "Worst loss to LRU"];
    let figures = |column: usize| {
        let gaps = rows.iter().map(|row| row.belady - row.others[column]);
        let losses = rows.iter().map(|row| row.lru - row.others[column]);
        let mean = gaps.clone().sum::<f64>() / rows.len() as f64;
        [mean, gaps.fold(0.0, f64::max), losses.fold(0.0, f64::max)]
    };
    let mut ranked: Vec<_> = labels.iter().map(String::as_str).zip((0..).map(figures)).collect();
    ranked.sort_by(|(_, one), (_, other)| one[0].total_cmp(&other[0]));
    let heading = format!(
        "Points of hit ratio over {} pairs of trace and capacity (less is better)",
        rows.len()
    );
    Block::ranking("hit-ratio-summary", heading, (TITLES, 2), &ranked)
}
