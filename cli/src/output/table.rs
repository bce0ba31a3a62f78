//! Aligned columns of text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::{WIDTH, printable};

/// A table whose columns are aligned right unless named in [`Table::left`]. Cells are escaped.
pub struct Table {
    rows: Vec<Vec<String>>,
    left: Vec<usize>,
    /// How many columns name a row, and how many others belong together.
    folding: Option<(usize, usize)>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl fmt::Display>) -> Self {
        let mut table = Self { rows: Vec::new(), left: Vec::new(), folding: None };
        table.row(header);
        table
    }

    /// Aligns these columns, counted from 0, to the left.
    pub fn left(mut self, columns: impl IntoIterator<Item = usize>) -> Self {
        self.left.extend(columns);
        self
    }

    /// If the table is too wide, goes on with the later columns below. Each part repeats the first
    /// `naming` columns, and keeps each `group` of the others together.
    pub fn folded(self, naming: usize, group: usize) -> Self {
        Self { folding: Some((naming, group)), ..self }
    }

    /// The columns of each part.
    fn parts(&self, widths: &[usize], gap: usize) -> Vec<Vec<usize>> {
        let all: Vec<_> = (0..widths.len()).collect();
        let Some((naming, group)) = self.folding.filter(|&(naming, _)| naming < all.len()) else {
            return vec![all];
        };
        let width = |columns: &[usize]| columns.iter().map(|&at| widths[at] + gap).sum::<usize>();
        let mut parts: Vec<Vec<usize>> = Vec::new();
        for group in all[naming..].chunks(group) {
            match parts.last_mut() {
                Some(part) if width(part) + width(group) <= WIDTH + gap => part.extend(group),
                _ => parts.push([&all[..naming], group].concat()),
            }
        }
        parts
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }

    pub fn blank_row(&mut self) {
        self.rows.push(Vec::new());
    }
}

fn widths<'a>(rows: impl IntoIterator<Item = &'a Vec<String>>) -> Vec<usize> {
    let mut widths = Vec::new();
    for row in rows {
        widths.resize(widths.len().max(row.len()), 0);
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.width().max(*width));
    }
    widths
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut header, body) = (self.rows[..1].to_vec(), &self.rows[1..]);
        let fits = |header: &[Vec<String>], gap: usize| {
            let widths = widths(header.iter().chain(body));
            self.folding.is_none()
                || widths.iter().map(|width| width + gap).sum::<usize>() <= WIDTH + gap
        };
        // Before a table is folded, its headings take two lines, and then its columns close up.
        if !fits(&header, 2)
            && self.rows[0].iter().any(|name| name.contains(' ') && !name.starts_with('|'))
        {
            let halves =
                self.rows[0].iter().map(|name| name.rsplit_once(' ').unwrap_or(("", name)));
            let (upper, lower) =
                halves.map(|(upper, lower)| (upper.to_owned(), lower.to_owned())).unzip();
            header = vec![upper, lower];
        }
        let gap = if !fits(&header, 2) && fits(&header, 1) { " " } else { "  " };
        let widths = widths(header.iter().chain(body));
        for (number, part) in self.parts(&widths, gap.len()).iter().enumerate() {
            for (index, row) in header.iter().chain(body).enumerate() {
                let mut line = String::new();
                for (column, cell) in part.iter().filter_map(|&at| Some((at, row.get(at)?))) {
                    let padding = " ".repeat(widths[column] - cell.width());
                    if self.left.contains(&column) {
                        line.extend([cell, &padding, gap]);
                    } else {
                        line.extend([&padding, cell, gap]);
                    }
                }
                let before = if index > 0 {
                    "\n"
                } else if number > 0 {
                    "\n\n"
                } else {
                    ""
                };
                write!(f, "{before}{}", line.trim_end())?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_cells_stay_text() {
        let mut table = Table::new(["key", "n"]).left([0]);
        table.row(["日本", "10"]);
        table.row(["a\tb", "5"]);
        assert_eq!(table.to_string(), "key    n\n日本  10\na\\tb   5");
    }
}
