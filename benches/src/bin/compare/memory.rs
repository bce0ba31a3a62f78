//! Heap bytes per entry, from the program `memory`.

use std::process::{Command, Stdio};

use anyhow::Context;
use farsight_benches::contender::Contender;
use farsight_benches::name;
use farsight_benches::workload::DEFAULT_CAPACITY;

use crate::markdown::{Table, grouped};
use crate::options::Options;
use crate::publish::Block;

/// Tables grow by doubling, so the cost depends on where the capacity falls between two sizes.
const CAPACITIES: [u64; 3] = [100_000, DEFAULT_CAPACITY, 1_000_000];

pub struct Footprint {
    pub contender: Contender,
    pub capacity: u64,
    full: f64,
    pub churned: f64,
}

pub fn measure(options: &Options) -> anyhow::Result<Vec<Footprint>> {
    let mut usual = Contender::CACHES.to_vec();
    usual.insert(1, Contender::FarsightClock);
    let mut footprints = Vec::new();
    for contender in options.caches(&usual) {
        eprintln!("memory: {}", name(contender));
        for capacity in CAPACITIES {
            footprints.push(probe(contender, capacity)?);
        }
    }
    Ok(footprints)
}

/// Goes through cargo, which has built only the program that is running.
fn probe(contender: Contender, capacity: u64) -> anyhow::Result<Footprint> {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let output = Command::new(env!("CARGO"))
        .args(["run", "--quiet", "--bin", "memory", "--manifest-path", manifest])
        .args((!cfg!(debug_assertions)).then_some("--release"))
        .args((!cfg!(feature = "full")).then_some("--no-default-features"))
        .args(["--", &name(contender), &capacity.to_string()])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start cargo")?;
    anyhow::ensure!(output.status.success(), "the memory probe of {} failed", name(contender));
    let text = String::from_utf8(output.stdout)?;
    let (full, churned) = text.trim().split_once(' ').context("the probe printed no figures")?;
    Ok(Footprint { contender, capacity, full: full.parse()?, churned: churned.parse()? })
}

pub fn block(footprints: &[Footprint]) -> Block {
    let mut table = Table::new(&["Cache"], CAPACITIES.map(|entries| grouped(entries) + " entries"));
    for row in footprints.chunks(CAPACITIES.len()) {
        let cells = row.iter().map(|bytes| format!("{:.1} / {:.1}", bytes.full, bytes.churned));
        table.row(&[&name(row[0].contender)], cells);
    }
    let text =
        format!("Heap bytes per `u64 -> u64` entry: when first full / after churn.\n\n{table}");
    Block { name: "memory", text, chart: None }
}
