//! Request and byte hit ratios on public traces with sizes, with the same weigher in every cache.

use ahash::RandomState;
use foyer_memory::S3FifoConfig;

use crate::publish::{self, Block};
use crate::reference::{self, Request, Row};

/// Looks a key up and inserts it on a miss. Says whether it hit.
type Play = Box<dyn Fn(Request) -> bool>;

/// A label, and how to build the cache from its capacity in bytes and the trace's mean size.
type Measured = (&'static str, fn(u64, u64) -> Play);

/// A value is its own weight. Each cache has its default shards, unless the label says otherwise.
const MEASURED: [Measured; 6] = [
    ("farsight", farsight),
    ("moka", moka),
    ("quick_cache", |capacity, mean_size| quick_cache(capacity, mean_size, None)),
    ("quick_cache‡", |capacity, mean_size| quick_cache(capacity, mean_size, Some(1))),
    ("foyer", |capacity, _| foyer(capacity, None)),
    ("foyer‡", |capacity, _| foyer(capacity, Some(1))),
];

/// Policies of the reference, and their labels.
const CARRIED: [(&str, &str); 4] =
    [("gdsf", "GDSF†"), ("s3fifo", "S3-FIFO†"), ("lhd", "LHD†"), ("lru", "LRU†")];

const TITLES: [&str; 2] = ["Requests, %", "Bytes, %"];

fn farsight(capacity: u64, _mean_size: u64) -> Play {
    let cache = farsight::Cache::builder(capacity).weigher(|_, &size| size).build();
    Box::new(move |(key, size)| cache.get(&key).ok_or_else(|| cache.insert(key, size)).is_ok())
}

fn moka(capacity: u64, _mean_size: u64) -> Play {
    let weigher = |_: &u32, &size: &u64| u32::try_from(size).unwrap_or(u32::MAX);
    let cache = moka::sync::Cache::builder().max_capacity(capacity).weigher(weigher).build();
    Box::new(move |(key, size)| {
        let is_hit = cache.get(&key).is_some();
        if !is_hit {
            cache.insert(key, size);
            // It evicts only in its upkeep, and would hold more than its capacity until then.
            cache.run_pending_tasks();
        }
        is_hit
    })
}

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<u32, u64> for BySize {
    fn weight(&self, _key: &u32, &size: &u64) -> u64 {
        size
    }
}

fn quick_cache(capacity: u64, mean_size: u64, shards: Option<usize>) -> Play {
    let mut options = quick_cache::OptionsBuilder::new();
    options.weight_capacity(capacity).estimated_items_capacity((capacity / mean_size) as usize);
    shards.map(|shards| options.shards(shards));
    let cache = quick_cache::sync::Cache::with_options(
        options.build().expect("both capacities are set"),
        BySize,
        RandomState::new(),
        quick_cache::sync::DefaultLifecycle::default(),
    );
    Box::new(move |(key, size)| cache.get(&key).ok_or_else(|| cache.insert(key, size)).is_ok())
}

fn foyer(capacity: u64, shards: Option<usize>) -> Play {
    let mut builder = foyer_memory::CacheBuilder::new(capacity as usize)
        .with_eviction_config(S3FifoConfig::default())
        .with_weighter(|_: &u32, &size: &u64| size as usize);
    if let Some(shards) = shards {
        builder = builder.with_shards(shards);
    }
    let cache: foyer_memory::Cache<u32, u64> = builder.build();
    Box::new(move |(key, size)| {
        // It would keep an entry heavier than its whole capacity, which no other cache here does.
        let insert = || (size <= capacity).then(|| cache.insert(key, size));
        cache.get(&key).ok_or_else(insert).is_ok()
    })
}

/// The percentages of the requests, and of their bytes, that hit.
fn ratios(play: &Play, requests: &[Request]) -> [f64; 2] {
    let bytes = |requests: &[Request]| requests.iter().map(|&(_, size)| size as f64).sum::<f64>();
    let hits: Vec<Request> = requests.iter().copied().filter(|&request| play(request)).collect();
    [100.0 * hits.len() as f64 / requests.len() as f64, 100.0 * bytes(&hits) / bytes(requests)]
}

/// The ratios of each label, given the reference's rows for one trace at one capacity.
fn score(rows: &[Row]) -> anyhow::Result<Vec<[f64; 2]>> {
    let (trace, capacity) = (rows[0].text("trace")?, rows[0].parse("capacity")?);
    eprintln!("hit ratio: {} at {capacity} bytes", trace.escape_debug());
    let requests = rows[0].requests(&format!("{trace}.csv.xz"), "csv")?;
    let sizes: ahash::AHashMap<_, _> = requests.iter().copied().collect();
    let mean_size = (sizes.values().sum::<u64>() / sizes.len().max(1) as u64).max(1);
    let measured = MEASURED.map(|(_, build)| Ok(ratios(&build(capacity, mean_size), &requests)));
    let carried = CARRIED.map(|(policy, _)| {
        let row = rows.iter().find(|row| row.text("policy").is_ok_and(|name| name == policy));
        let row =
            row.ok_or_else(|| anyhow::anyhow!("{trace} at {capacity} has no row {policy}"))?;
        Ok([row.parse("hit_percent")?, row.parse("byte_hit_percent")?])
    });
    measured.into_iter().chain(carried).collect()
}

pub fn measure(writes: bool) -> anyhow::Result<Block> {
    let mut rows = reference::rows("applications.tsv")?;
    rows.retain(|row| row.text("sized").is_ok_and(|sized| sized == "1"));
    let labels = MEASURED.iter().map(|it| it.0).chain(CARRIED.iter().map(|it| it.1));
    let mut means: Vec<_> = labels.map(|label| (label, [0.0; 2])).collect();
    let mut data = String::from("trace\tcapacity\tcache\thit_percent\tbyte_hit_percent\n");
    let case = |row: &Row| ["trace", "capacity"].map(|it| row.text(it).unwrap_or("").to_owned());
    let cases: Vec<_> = rows.chunk_by(|one, other| case(one) == case(other)).collect();
    anyhow::ensure!(!cases.is_empty(), "applications.tsv has no rows with sizes");
    for rows in &cases {
        for ((label, mean), [requests, bytes]) in means.iter_mut().zip(score(rows)?) {
            data += &format!("{}\t{label}\t{requests:.1}\t{bytes:.1}\n", case(&rows[0]).join("\t"));
            *mean = [mean[0] + requests / cases.len() as f64, mean[1] + bytes / cases.len() as f64];
        }
    }
    publish::data("weighted-hit-ratio.tsv", &data, writes)?;

    means.sort_by(|one, other| other.1[0].total_cmp(&one.1[0]));
    let heading = format!("Mean hit ratios over {} pairs of trace and capacity", cases.len());
    Ok(Block::ranking("weighted-hit-ratio", heading, (TITLES, 1), &means))
}
