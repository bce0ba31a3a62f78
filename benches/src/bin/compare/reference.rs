//! The folder of public traces, and its tables of other programs' results.

use std::collections::HashMap;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Context;
use farsight::trace::ReadOptions;

/// A key, numbered from 0, and its size.
pub type Request = (u32, u64);

/// One trace at one capacity.
pub struct Row {
    table: &'static str,
    line: usize,
    cells: HashMap<String, String>,
}

fn in_folder(file: &str) -> anyhow::Result<PathBuf> {
    let folder = std::env::var_os("FARSIGHT_TRACES")
        .context("set FARSIGHT_TRACES to the folder with the traces and their tables")?;
    Ok(PathBuf::from(folder).join(file))
}

pub fn rows(table: &'static str) -> anyhow::Result<Vec<Row>> {
    let path = in_folder(table)?;
    let text = std::fs::read_to_string(&path)
        .with_context(|| format!("cannot read {}", path.display()))?;
    let mut lines = text.lines().map(|line| line.split('\t').map(str::to_owned));
    let header: Vec<_> = lines.next().into_iter().flatten().collect();
    let row =
        |(cells, line)| Row { table, line, cells: header.iter().cloned().zip(cells).collect() };
    let rows: Vec<_> = lines.zip(2..).map(row).collect();
    anyhow::ensure!(!rows.is_empty(), "{} has no rows", path.display());
    Ok(rows)
}

impl Row {
    pub fn text(&self, column: &str) -> anyhow::Result<&str> {
        let cell = self.cells.get(column).map(String::as_str);
        cell.with_context(|| format!("{}, line {}: no {column}", self.table, self.line))
    }

    pub fn parse<T: FromStr>(&self, column: &str) -> anyhow::Result<T> {
        let number = self.text(column)?.parse().ok();
        number.with_context(|| format!("{}, line {}: {column} is no number", self.table, self.line))
    }

    pub fn requests(&self, file: &str, format: &str) -> anyhow::Result<Vec<Request>> {
        let mut reader = ReadOptions::new().format(format.parse()?).open(in_folder(file)?)?;
        let (mut requests, mut numbers) = (Vec::new(), ahash::AHashMap::new());
        while let Some(events) = reader.next_batch()? {
            for event in events {
                let unused = numbers.len() as u32;
                requests
                    .push((*numbers.entry(event.key).or_insert(unused), event.size.unwrap_or(1)));
            }
        }
        let listed: u64 = self.parse("requests")?;
        anyhow::ensure!(
            requests.len() as u64 == listed,
            "{file} has {} requests, not {listed}",
            requests.len()
        );
        Ok(requests)
    }
}
