//! The live cache on public traces, against the miss counts that other programs gave.

use std::path::PathBuf;

use farsight::trace::ReadOptions;
use farsight::{Cache, Policy};

use crate::play;

/// One trace at one capacity.
struct Row<'a> {
    header: &'a str,
    line: &'a str,
}

impl Row<'_> {
    fn text(&self, column: &str) -> &str {
        let mut cells = self.header.split('\t').zip(self.line.split('\t'));
        cells.find(|&(name, _)| name == column).expect("the column exists").1
    }

    fn number(&self, column: &str) -> u64 {
        self.text(column).parse().unwrap()
    }

    fn name(&self) -> String {
        format!("{} at {}", self.text("trace"), self.text("capacity"))
    }

    /// By how many points of hit ratio that many misses trail a column.
    fn points_behind(&self, column: &str, misses: u64) -> f64 {
        100.0 * (misses as f64 - self.number(column) as f64) / self.number("requests") as f64
    }

    fn misses_in_one_shard(&self, policy: Policy, keys: &[u64]) -> u64 {
        let cache = Cache::builder(self.number("capacity")).policy(policy).shards(1).build();
        play(&cache, keys.iter().copied()).1
    }
}

/// Calls `measure` with each row and its trace's keys, and gives the mean of the results.
fn mean_over_rows(measure: impl Fn(&Row, &[u64]) -> f64) -> f64 {
    let folder: PathBuf = std::env::var_os("FARSIGHT_TRACES").expect("FARSIGHT_TRACES").into();
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let (header, lines) = table.split_once('\n').unwrap();
    let rows: Vec<Row> = lines.lines().map(|line| Row { header, line }).collect();
    assert_eq!(rows.len(), 39);
    let mut sum = 0.0;
    for rows in rows.chunk_by(|a, b| a.text("file") == b.text("file")) {
        let options = ReadOptions::new().format(rows[0].text("format").parse().unwrap());
        let mut reader = options.open(folder.join(rows[0].text("file"))).unwrap();
        let mut keys = Vec::new();
        while let Some(events) = reader.next_batch().unwrap() {
            keys.extend(events.iter().map(|event| event.key));
        }
        assert_eq!(keys.len() as u64, rows[0].number("requests"));
        sum += rows.iter().map(|row| measure(row, &keys)).sum::<f64>();
    }
    sum / rows.len() as f64
}

#[test]
#[ignore = "needs the public traces, in the folder that FARSIGHT_TRACES names"]
fn fifo_lru_and_clock_are_exact_and_aging_is_about_as_good_as_lru() {
    let aging_behind_lru = mean_over_rows(|row, keys| {
        for policy in [Policy::Fifo, Policy::Lru, Policy::Clock] {
            let expected = row.number(&policy.to_string());
            assert_eq!(row.misses_in_one_shard(policy, keys), expected, "{policy}, {}", row.name());
        }
        row.points_behind("lru", row.misses_in_one_shard(Policy::Aging, keys))
    });
    println!("aging's mean gap less LRU's: {aging_behind_lru:.2}");
    assert!(aging_behind_lru <= 1.0);
}

/// The hash seed is random, as it is for users. It moves the mean by a few hundredths of a point.
#[test]
#[ignore = "needs the public traces, in the folder that FARSIGHT_TRACES names"]
fn the_default_cache_is_close_to_belady_and_never_far_under_lru() {
    let mean_gap = mean_over_rows(|row, keys| {
        let (_, misses) = play(&Cache::new(row.number("capacity")), keys.iter().copied());
        let [gap, behind_lru] = ["belady", "lru"].map(|column| row.points_behind(column, misses));
        println!("{:22} gap {gap:5.2}, behind LRU {behind_lru:6.2}", row.name());
        assert!(behind_lru <= 1.0, "{}", row.name());
        gap
    });
    println!("mean gap {mean_gap:.3}");
    assert!(mean_gap <= 4.85);
}
