//! Decides which column holds what.

use super::names::{self, COST_NAMES, OP_NAMES, SIZE_NAMES, TIME_NAMES};
use super::{Cells, values};
use crate::trace::formats::ReadOptions;
use crate::trace::formats::read::{Fault, Notes, number, quote};

/// The index of each column that is read.
pub(crate) struct Columns {
    pub(super) key: Vec<usize>,
    pub(super) tenant: Option<usize>,
    pub(super) op: Option<usize>,
    pub(super) size: Option<usize>,
    pub(super) cost: Option<usize>,
    pub(super) time: Option<usize>,
}

struct Table<'a> {
    /// Empty if there is no header.
    names: &'a [Vec<u8>],
    width: usize,
    sample: &'a [Cells],
}

impl Columns {
    pub(crate) fn choose(
        names: &[Vec<u8>],
        sample: &[Cells],
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<Self, Fault> {
        let width = if names.is_empty() { sample.iter().map(Vec::len).max() } else { None };
        let table = Table { names, width: width.unwrap_or(names.len().max(1)), sample };
        let asked = |column: &Option<String>| column.as_ref().map(|c| table.find(c)).transpose();
        let tenant = asked(&options.tenant_column)?;
        let key = match &options.key_columns[..] {
            [] => vec![table.guess_key(tenant)?],
            asked => asked.iter().map(|column| table.find(column)).collect::<Result<_, _>>()?,
        };
        let mut columns = Self {
            key,
            tenant,
            op: asked(&options.op_column)?,
            size: asked(&options.size_column)?,
            cost: asked(&options.cost_column)?,
            time: asked(&options.time_column)?,
        };
        columns.time = columns.time.or_else(|| columns.unused(&table, TIME_NAMES));
        if !options.keys_only {
            columns.guess_the_rest(&table, options, notes);
        }
        columns.describe(&table, notes);
        Ok(columns)
    }

    /// Adds `op`, `size` and `cost` to the names, where rows may have fields that the first lack.
    pub(crate) fn expect_later(&mut self, known: &mut Cells) {
        for (column, name) in
            [(&mut self.op, "op"), (&mut self.size, "size"), (&mut self.cost, "cost")]
        {
            if column.is_none() && names::positions(known, name).is_empty() {
                *column = Some(known.len());
                known.push(name.into());
            }
        }
    }

    pub(crate) fn uses(&self, column: usize) -> bool {
        let others = [self.tenant, self.op, self.size, self.cost, self.time];
        self.key.contains(&column) || others.contains(&Some(column))
    }

    fn unused(&self, table: &Table<'_>, usual: &[&str]) -> Option<usize> {
        let mut named = usual.iter().flat_map(|name| names::positions(table.names, name));
        named.find(|&column| !self.uses(column))
    }

    fn guess_the_rest(&mut self, table: &Table<'_>, options: &ReadOptions, notes: &mut Notes) {
        let mut guess = |this: &Self, usual, check: &dyn Fn(&[u8]) -> Option<String>| {
            let column = this.unused(table, usual)?;
            let has_key = |row: &&Cells| this.key.iter().any(|&key| !cell(row, key).is_empty());
            let cells = table.sample.iter().filter(has_key).map(|row| cell(row, column));
            let flaws: Vec<_> = cells.filter(|c| !values::is_missing(c)).map(check).collect();
            // A few flaws are faults in their rows; many mean that the column is something else.
            match flaws.iter().flatten().collect::<Vec<_>>()[..] {
                ref found @ [first, ..] if found.len() * 2 > flaws.len() => {
                    notes.say(format!("ignoring the column {}: {first}", table.label(column)));
                    None
                }
                _ => Some(column),
            }
        };
        let scale = options.cost_scale;
        self.op = self.op.or_else(|| guess(self, OP_NAMES, &|cell| values::op(cell).err()));
        self.size = self.size.or_else(|| guess(self, SIZE_NAMES, &|cell| values::size(cell).err()));
        self.cost =
            self.cost.or_else(|| guess(self, COST_NAMES, &|c| values::cost(c, scale).err()));
    }

    fn describe(&self, table: &Table<'_>, notes: &mut Notes) {
        let key: Vec<_> = self.key.iter().map(|&column| table.label(column)).collect();
        let mut note = format!("taking the key from column {}", key.join(" and "));
        let roles = [
            ("tenant", self.tenant),
            ("operation", self.op),
            ("size", self.size),
            ("cost", self.cost),
        ];
        for (role, column) in roles {
            if let Some(column) = column.filter(|&column| table.is_filled(column)) {
                note += &format!(", the {role} from {}", table.label(column));
            }
        }
        notes.say(note);
        let is_kept = |column| self.uses(column) && self.time != Some(column);
        for column in (0..table.width).filter(|&at| !is_kept(at) && table.is_filled(at)).take(40) {
            notes.leave_unread(format!("column {}", table.label(column)));
        }
    }
}

impl Table<'_> {
    fn find(&self, wanted: &str) -> Result<usize, Fault> {
        let shown = quote(wanted.as_bytes());
        match (&names::positions(self.names, wanted)[..], number::whole(wanted.as_bytes())) {
            (&[column], _) => Ok(column),
            ([], Some(number)) if (1..=self.width as u64).contains(&number) => {
                Ok(number as usize - 1)
            }
            ([], Some(_)) => {
                Err(self.fault(format!("there is no column {shown}, counting from 1")))
            }
            ([], None) => Err(self.fault(format!("there is no column {shown}"))),
            _ => Err(self.fault(format!("several columns are named {shown}; give a number"))),
        }
    }

    fn guess_key(&self, tenant: Option<usize>) -> Result<usize, Fault> {
        let free = || (0..self.width).filter(|&column| Some(column) != tenant);
        let name = |column: usize| self.names.get(column).map_or(&[][..], |name| name);
        let named: Vec<_> = free().filter(|&column| names::is_key_name(name(column))).collect();
        let present: Vec<_> = free().filter(|&column| self.is_filled(column)).collect();
        let called = |word| names::positions(self.names, word);
        let problem = match (&named[..], &present[..], &called("key")[..]) {
            (&[column], ..) => return Ok(column),
            // Beside `key`, a `client_id` is no rival, but a plain `id` is.
            (_, _, &[column]) if called("id").is_empty() => return Ok(column),
            ([], &[column], _) if self.names.iter().filter(|n| !n.is_empty()).count() <= 1 => {
                return Ok(column);
            }
            ([], [], _) if self.names.is_empty() => return Ok(0),
            ([], ..) => "no column is named like key or id",
            _ => "several columns are named like key or id",
        };
        let advice = "choose with --key-column, or take whole lines with --format lines";
        Err(self.fault(format!("{problem}: {advice}")))
    }

    fn is_filled(&self, column: usize) -> bool {
        self.sample.iter().any(|row| !cell(row, column).is_empty())
    }

    fn label(&self, column: usize) -> String {
        let name = self.names.get(column).filter(|name| !name.is_empty());
        name.map_or_else(|| (column + 1).to_string(), |name| quote(name))
    }

    fn fault(&self, problem: String) -> Fault {
        let (intro, cells) = match self.sample.first() {
            Some(row) if self.names.is_empty() => {
                ("There is no header; the first row has", &row[..])
            }
            _ => ("The columns are", self.names),
        };
        let listed = (1..).zip(cells).take(60).map(|(number, c)| format!("{number} {}", quote(c)));
        let garbled = cells.iter().any(|cell| str::from_utf8(cell).is_err());
        let advice = if garbled { " (not UTF-8: --encoding names the code page)" } else { "" };
        Fault::new(format!("{problem}. {intro} {}{advice}", listed.collect::<Vec<_>>().join(", ")))
    }
}

fn cell(row: &Cells, column: usize) -> &[u8] {
    row.get(column).map_or(&[], |cell| cell)
}
