//! Prints results, and with `--write` puts them between the markers in the docs.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::chart::{Chart, Panel};
use crate::markdown::Table;

/// A result, for the place between `<!-- begin NAME -->` and `<!-- end NAME -->`.
pub struct Block {
    pub name: &'static str,
    pub text: String,
    pub chart: Option<Chart>,
}

impl Block {
    /// A table with a row for each cache, and a chart with a panel for each of its columns.
    #[cfg_attr(not(feature = "full"), expect(dead_code, reason = "only hit ratios are ranked"))]
    pub fn ranking<const N: usize>(
        name: &'static str,
        heading: String,
        (titles, decimals): ([&str; N], usize),
        caches: &[(&str, [f64; N])],
    ) -> Self {
        let mut table = Table::new(&["Cache"], titles);
        for (label, figures) in caches {
            table.row(&[label], figures.map(|figure| format!("{figure:.decimals$}")));
        }
        let panel = |(index, title): (usize, &str)| Panel {
            title: title.to_owned(),
            decimals,
            bars: caches.iter().map(|(label, row)| (label.to_string(), row[index])).collect(),
        };
        let panels = titles.into_iter().enumerate().map(panel).collect();
        Self { name, text: table.to_string(), chart: Some(Chart { heading, columns: N, panels }) }
    }

    pub fn print(&self) -> io::Result<()> {
        writeln!(io::stdout(), "## {}\n\n{}\n", self.name, self.text.trim_end())
    }

    pub fn write(&self, page: &str) -> anyhow::Result<()> {
        let mut text = self.text.trim_end().to_owned();
        if let Some(chart) = &self.chart {
            let image = format!("images/{}.svg", self.name);
            fs::create_dir_all(in_docs("images")).context("cannot create docs/images")?;
            save(&image, &chart.to_svg())?;
            text = format!("![{}]({image})\n\n{text}", chart.heading).trim_end().to_owned();
        }
        let old = fs::read_to_string(in_docs(page))
            .with_context(|| format!("cannot read docs/{page}"))?;
        let new = replace(&old, self.name, &text)
            .with_context(|| format!("docs/{page} lacks a pair of markers for {}", self.name))?;
        save(page, &new)
    }
}

/// Prints a table of tab-separated values, and saves it in docs/data if `writes`.
pub fn data(file: &str, text: &str, writes: bool) -> anyhow::Result<()> {
    writeln!(io::stdout(), "## {file}\n\n{text}")?;
    if writes {
        fs::create_dir_all(in_docs("data")).context("cannot create docs/data")?;
        save(&format!("data/{file}"), text)?;
    }
    Ok(())
}

fn in_docs(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(file)
}

fn save(file: &str, contents: &str) -> anyhow::Result<()> {
    fs::write(in_docs(file), contents).with_context(|| format!("cannot write docs/{file}"))
}

fn replace(page: &str, name: &str, text: &str) -> Option<String> {
    let (begin, end) = (format!("<!-- begin {name} -->"), format!("<!-- end {name} -->"));
    let (before, rest) = page.split_once(&begin)?;
    let (_, after) = rest.split_once(&end)?;
    Some(format!("{before}{begin}\n\n{text}\n\n{end}{after}"))
}

#[cfg(test)]
mod tests {
    use super::replace;

    #[test]
    fn only_the_named_block_changes() {
        let page = "a\n<!-- begin x-y -->1<!-- end x-y -->\n<!-- begin x -->2<!-- end x -->\nb";
        let expected = page.replace('2', "\n\nnew\n\n");
        assert_eq!(replace(page, "x", "new"), Some(expected));
        assert_eq!(replace("<!-- end x --><!-- begin x -->", "x", "new"), None);
    }
}
