//! The folder of public traces, and its table of other programs' miss counts.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::Context;
use farsight::trace::{Op, ReadOptions};
use farsight_benches::workload::Step;

/// One trace at one capacity.
pub struct Row {
    line: usize,
    cells: HashMap<String, String>,
}

fn in_folder(file: &str) -> anyhow::Result<PathBuf> {
    let folder = std::env::var_os("FARSIGHT_TRACES")
        .context("set FARSIGHT_TRACES to the folder with the traces and reference.tsv")?;
    Ok(PathBuf::from(folder).join(file))
}

pub fn rows() -> anyhow::Result<Vec<Row>> {
    let path = in_folder("reference.tsv")?;
    let text = std::fs::read_to_string(&path)
        .with_context(|| format!("cannot read {}", path.display()))?;
    let mut lines = text.lines().map(|line| line.split('\t').map(str::to_owned));
    let header: Vec<_> = lines.next().into_iter().flatten().collect();
    let row = |(cells, line)| Row { line, cells: header.iter().cloned().zip(cells).collect() };
    let rows: Vec<_> = lines.zip(2..).map(row).collect();
    anyhow::ensure!(!rows.is_empty(), "{} has no rows", path.display());
    Ok(rows)
}

impl Row {
    pub fn text(&self, column: &str) -> anyhow::Result<&str> {
        let cell = self.cells.get(column).map(String::as_str);
        cell.with_context(|| format!("reference.tsv, line {}: no {column}", self.line))
    }

    pub fn number(&self, column: &str) -> anyhow::Result<u64> {
        let number = self.text(column)?.parse();
        number.with_context(|| format!("reference.tsv, line {}: {column} is no count", self.line))
    }

    /// The trace's requests, with its keys numbered from 0.
    pub fn requests(&self) -> anyhow::Result<Vec<Step>> {
        let file = self.text("file")?;
        let mut reader =
            ReadOptions::new().format(self.text("format")?.parse()?).open(in_folder(file)?)?;
        let (mut steps, mut numbers) = (Vec::new(), ahash::AHashMap::new());
        while let Some(events) = reader.next_batch()? {
            for event in events {
                let unused = numbers.len() as u32;
                steps.push(Step::new(Op::Read, *numbers.entry(event.key).or_insert(unused)));
            }
        }
        let listed = self.number("requests")?;
        anyhow::ensure!(
            steps.len() as u64 == listed,
            "{file} has {} requests, not {listed}",
            steps.len()
        );
        Ok(steps)
    }
}
