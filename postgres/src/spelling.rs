//! Finds the keys under which a cache may hold a changed row.
//!
//! A trigger knows one spelling of a key, but a reader may have used another. Those that drivers
//! give are listed, and all are dropped. Where there are too many to list, the key type is tried
//! on a sample: if it tells the sample from those listed, only emptying the cache is safe.

use crate::payload::Key;

/// Types whose text follows a setting: a value that shows it, as the trigger would spell it.
const SAMPLES: [(&str, &str); 8] = [
    ("bytea", "\\x00"),
    ("date", "2001-02-13"),
    ("float4", "0.12345679"),
    ("float8", "0.30000000000000004"),
    ("interval", "1 day 02:00:00"),
    ("timestamp", "2001-02-13 04:05:06"),
    ("timestamptz", "2001-02-13 04:05:06+00"),
    ("timestamptz", "2001-08-13 04:05:06+00"),
];

/// Types whose text follows `lc_monetary` or `search_path`, which the trigger leaves alone.
const UNSETTLED_TYPES: [&str; 10] = [
    "money",
    "regclass",
    "regcollation",
    "regconfig",
    "regdictionary",
    "regoper",
    "regoperator",
    "regproc",
    "regprocedure",
    "regtype",
];

/// Only a key type that keeps any text as it is takes this.
const NOT_A_VALUE: &str = "not a value";

const UNPARSED: &str = "a changed key does not parse as the cache's key type";
const OLD_TRIGGER: &str = "the trigger spells keys by each writer's settings: run Table::install";
const RESPELLED: &str = "the keys are strings that this session's settings spell otherwise than \
    the trigger: parse them into a type of their own, or connect with TimeZone=UTC and the default \
    DateStyle, IntervalStyle, bytea_output and extra_float_digits";
const CASE_SENSITIVE: &str = "citext ignores letter case but the cache's key type does not: use \
    one that does, or a stored generated column in lower case";
const UNLISTED: &str = "the key column's type or collation gives one value many spellings: use a \
    stored generated column of type text";

/// SQL for an array of the types that this session spells otherwise than the trigger.
pub(crate) fn respelled_types() -> String {
    let checks = SAMPLES.map(|(name, sample)| {
        let sample = crate::quote::literal(sample);
        format!("CASE WHEN {sample}::{name}::text <> {sample} THEN '{name}' END")
    });
    format!("array_remove(ARRAY[{}], NULL)", checks.join(", "))
}

/// A key column's type, or one that it is made of.
pub(crate) struct Type<'a> {
    pub(crate) name: &'a str,
    /// PostgreSQL's `typmod`.
    pub(crate) modifier: i32,
    /// The column's collation takes only the same bytes as equal.
    pub(crate) is_deterministic: bool,
    /// It is among the [`respelled_types`].
    pub(crate) is_respelled: bool,
}

/// How readers may spell the values of one key column.
#[derive(Debug, Default)]
pub(crate) struct Column {
    form: Form,
    follows_settings: bool,
    is_respelled: bool,
    is_unlisted: bool,
}

#[derive(Debug, Default, PartialEq)]
enum Form {
    #[default]
    Exact,
    PaddedTo(usize),
    Address,
    Time,
    Decimal,
    AnyCase,
}

impl Column {
    /// `None` if there are no types, and so no such column.
    pub(crate) fn of<'a>(types: impl Iterator<Item = Type<'a>>) -> Option<Self> {
        let mut found = None;
        for Type { name, modifier, is_deterministic, is_respelled } in types {
            let column: &mut Self = found.get_or_insert_default();
            column.follows_settings |= SAMPLES.iter().any(|(sampled, _)| name == *sampled);
            column.is_respelled |= is_respelled;
            column.is_unlisted |= !is_deterministic
                || UNSETTLED_TYPES.contains(&name)
                || name == "bpchar" && modifier < 0;
            let form = match name {
                // The modifier counts a header of four bytes.
                "bpchar" => Form::PaddedTo(usize::try_from(modifier - 4).unwrap_or(0)),
                "inet" | "cidr" => Form::Address,
                "timestamp" | "timestamptz" => Form::Time,
                "numeric" => Form::Decimal,
                "citext" => Form::AnyCase,
                _ => continue,
            };
            // A composite type that mixes forms.
            column.is_unlisted |= column.form != Form::Exact && column.form != form;
            column.form = form;
        }
        found
    }

    fn spellings(&self, text: &str) -> Vec<String> {
        let mut spellings = vec![text.to_owned()];
        match self.form {
            Form::Exact => {}
            Form::PaddedTo(length) => {
                let padding = " ".repeat(length.saturating_sub(text.chars().count()));
                spellings.push(format!("{text}{padding}"));
            }
            Form::Address => {
                let whole_mask = if text.contains(':') { "/128" } else { "/32" };
                spellings.extend(text.strip_suffix(whole_mask).map(str::to_owned));
            }
            Form::Time => {
                let joined = text.replacen(' ', "T", 1);
                match joined.strip_suffix("+00") {
                    Some(time) => spellings.extend([format!("{time}Z"), format!("{time}+00:00")]),
                    None => spellings.push(joined),
                }
            }
            Form::Decimal if text.contains('.') => {
                spellings.push(text.trim_end_matches('0').trim_end_matches('.').to_owned());
            }
            Form::Decimal => {}
            Form::AnyCase => spellings = vec![text.to_lowercase()],
        }
        spellings.dedup();
        spellings
    }

    /// Spellings that stand for those not listed, each with the reason why they would matter.
    fn samples(&self, text: &str) -> Vec<(String, &'static str)> {
        let mut samples = Vec::new();
        if self.form == Form::AnyCase {
            samples.extend([text.to_owned(), text.to_uppercase()].map(|it| (it, CASE_SENSITIVE)));
        }
        if self.is_respelled {
            samples.push((NOT_A_VALUE.to_owned(), RESPELLED));
        }
        samples
    }
}

/// Every key that the cache may hold the row under, or the reason why they cannot be listed.
pub(crate) fn keys<K: Eq>(
    changed: &Key,
    columns: &[Column],
    parse: impl Fn(&[&str]) -> Option<K>,
) -> Result<Vec<K>, &'static str> {
    if columns.iter().any(|column| column.is_unlisted) {
        return Err(UNLISTED);
    }
    if !changed.has_fixed_settings && columns.iter().any(|column| column.follows_settings) {
        return Err(OLD_TRIGGER);
    }
    let parts = || columns.iter().zip(&changed.parts);
    let spellings: Vec<_> = parts().map(|(column, text)| column.spellings(text)).collect();
    let combinations = combinations(&spellings);
    let keys: Vec<K> = combinations.iter().filter_map(|parts| parse(parts)).collect();
    if keys.is_empty() {
        return Err(UNPARSED);
    }
    for (place, (column, text)) in parts().enumerate() {
        for (sample, reason) in column.samples(text) {
            for mut parts in combinations.iter().cloned() {
                parts[place] = &sample;
                if parse(&parts).is_some_and(|key| !keys.contains(&key)) {
                    return Err(reason);
                }
            }
        }
    }
    Ok(keys)
}

/// Each way to take one spelling of each part.
fn combinations(spellings: &[Vec<String>]) -> Vec<Vec<&str>> {
    spellings.iter().fold(vec![Vec::new()], |starts, choices| {
        let extended = starts.iter().flat_map(|start| {
            choices.iter().map(move |choice| [start.as_slice(), &[choice.as_str()]].concat())
        });
        extended.collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(name: &str, modifier: i32) -> Column {
        let only = Type { name, modifier, is_deterministic: true, is_respelled: false };
        Column::of([only].into_iter()).unwrap()
    }

    #[test]
    fn no_spelling_names_another_value() {
        assert_eq!(column("inet", -1).spellings("2001:db8::/32"), ["2001:db8::/32"]);
        assert_eq!(column("numeric", -1).spellings("100"), ["100"]);
        assert_eq!(column("numeric", -1).spellings("100.00"), ["100.00", "100"]);
        assert_eq!(column("bpchar", 7).spellings("é"), ["é", "é  "]);
    }

    #[test]
    fn the_parts_of_a_key_vary_independently() {
        let changed = Key { parts: vec!["a".into(), "1.0".into()], has_fixed_settings: true };
        let columns = [column("bpchar", 6), column("numeric", -1)];
        let found = keys(&changed, &columns, |parts| Some(parts.join("|")));
        assert_eq!(found.unwrap(), ["a|1.0", "a|1", "a |1.0", "a |1"]);
    }
}
