//! Instructions per call, by callgrind, from the program `instructions`.

use std::path::Path;
use std::process::Command;

use anyhow::Context;
use clap::ValueEnum;
use farsight_benches::counted::{Call, ENTRIES};
use farsight_benches::name;

use crate::markdown::{Table, grouped};
use crate::probe;
use crate::publish::Block;

/// A run of no calls is subtracted. There are so many that the luck of its hashes does not show.
const CALLS: u64 = 1_000_000;

pub fn measure() -> anyhow::Result<Block> {
    let program = probe::build("instructions")?;
    let mut table = Table::new(&["Instructions"], ["Hit", "Miss", "Allocations per miss"]);
    for &call in Call::value_variants() {
        eprintln!("instructions: {}", name(call));
        let per_call = |hits| -> anyhow::Result<(u64, u64)> {
            let (all, allocations) = run(&program, call, hits, CALLS)?;
            Ok(((all - run(&program, call, hits, 0)?.0).div_ceil(CALLS), allocations))
        };
        let ((hit, _), (miss, allocations)) = (per_call(true)?, per_call(false)?);
        let allocations = format!("{:.3}", allocations as f64 / CALLS as f64);
        table.row(&[call.label()], [grouped(hit), grouped(miss), allocations]);
    }
    let text = format!("By callgrind, with {} `u64` entries.\n\n{table}", grouped(ENTRIES));
    Ok(Block { name: "instructions", text, chart: None })
}

/// The instructions of the whole program, and the allocations of its calls.
fn run(program: &Path, call: Call, hits: bool, calls: u64) -> anyhow::Result<(u64, u64)> {
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(program)
        .args([name(call), calls.to_string()])
        .args(hits.then_some("--hits"))
        .output()
        .context("cannot start valgrind, which counts the instructions")?;
    let report = String::from_utf8_lossy(&output.stderr);
    anyhow::ensure!(output.status.success(), "callgrind failed:\n{report}");
    let (_, rest) = report.split_once("Collected :").context("callgrind printed no count")?;
    let instructions = rest.split_whitespace().next().unwrap_or_default().parse()?;
    Ok((instructions, String::from_utf8(output.stdout)?.trim().parse()?))
}
