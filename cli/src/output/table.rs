//! Aligned columns of text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::printable;

/// A table whose columns are aligned right unless named in [`Table::left`]. Cells are escaped.
pub struct Table {
    rows: Vec<Vec<String>>,
    left: Vec<usize>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl fmt::Display>) -> Self {
        let mut table = Self { rows: Vec::new(), left: Vec::new() };
        table.row(header);
        table
    }

    /// Aligns these columns, counted from 0, to the left.
    pub fn left(mut self, columns: impl IntoIterator<Item = usize>) -> Self {
        self.left.extend(columns);
        self
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }

    pub fn blank_row(&mut self) {
        self.rows.push(Vec::new());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        for (index, row) in self.rows.iter().enumerate() {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let padding = " ".repeat(widths[column] - cell.width());
                if self.left.contains(&column) {
                    line.extend([cell, &padding, "  "]);
                } else {
                    line.extend([&padding, cell, "  "]);
                }
            }
            write!(f, "{}{}", if index == 0 { "" } else { "\n" }, line.trim_end())?;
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
