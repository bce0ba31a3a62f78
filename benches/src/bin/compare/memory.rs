//! Heap bytes per entry, from the program `memory`.

use std::path::Path;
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
    usual.splice(1..1, [Contender::FarsightTtl, Contender::FarsightClock]);
    let (program, mut footprints) = (crate::probe::build("memory")?, Vec::new());
    for contender in options.caches(&usual) {
        eprintln!("memory: {}", name(contender));
        for capacity in CAPACITIES {
            footprints.push(probe(&program, contender, capacity)?);
        }
    }
    Ok(footprints)
}

fn probe(program: &Path, contender: Contender, capacity: u64) -> anyhow::Result<Footprint> {
    let output = Command::new(program)
        .args([name(contender), capacity.to_string()])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start the memory probe")?;
    anyhow::ensure!(output.status.success(), "the memory probe of {} failed", name(contender));
    let text = String::from_utf8(output.stdout)?;
    let (full, churned) = text.trim().split_once(' ').context("the probe printed no figures")?;
    Ok(Footprint { contender, capacity, full: full.parse()?, churned: churned.parse()? })
}

pub fn block(footprints: &[Footprint]) -> Block {
    let mut table = Table::new(&["Cache"], CAPACITIES.map(grouped));
    for row in footprints.chunks(CAPACITIES.len()) {
        let cells = row.iter().map(|bytes| format!("{:.0}/{:.0}", bytes.full, bytes.churned));
        table.row(&[&name(row[0].contender)], cells);
    }
    let text =
        format!("Heap bytes per `u64 -> u64` entry: when first full/after churn.\n\n{table}");
    Block { name: "memory", text, chart: None }
}
