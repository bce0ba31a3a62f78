//! Results go to standard output, notes to standard error. `println!` panics on a closed pipe, so
//! commands print through this module.

mod numbers;
mod progress;
mod table;

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use anyhow::Context;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

pub use numbers::{amount, bytes, count, nanos, percent};
pub use progress::Progress;
pub use table::Table;

/// The columns that tables and paragraphs keep to.
pub const WIDTH: usize = 80;

/// Every note so far. They are kept where they are printed, so that no JSON or page can lack one.
static NOTES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Prints a result and a line end.
pub fn print(result: impl Display) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    writeln!(out, "{result}").and_then(|()| out.flush()).context("cannot write to standard output")
}

/// Prints an object, with the notes so far as its field `notes`.
pub fn print_json(object: &Value) -> anyhow::Result<()> {
    print_json_with(object, None::<(&str, ())>)
}

/// As [`print_json`], with one field that is too large to hold in memory as a [`Value`].
pub fn print_json_with(
    object: &Value,
    large: Option<(&str, impl Serialize)>,
) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let mut serializer = serde_json::Serializer::pretty(&mut out);
    let mut write = || {
        let mut map = serializer.serialize_map(None)?;
        for (name, value) in object.as_object().into_iter().flatten() {
            match &large {
                Some((field, large)) if field == name => map.serialize_entry(name, large)?,
                _ => map.serialize_entry(name, value)?,
            }
        }
        map.serialize_entry("notes", &notes())?;
        map.end()
    };
    let written =
        write().map_err(io::Error::from).and_then(|()| writeln!(out)).and_then(|()| out.flush());
    written.context("cannot write to standard output")
}

/// Tells the user what was assumed or is in doubt, once.
pub fn note(message: impl Display) {
    note_on("", message.to_string());
}

/// As [`note`]. Only standard error gets `prefix`, since results are passed around and it is a path.
pub fn note_on(prefix: &str, message: String) {
    let mut notes = NOTES.lock().unwrap_or_else(PoisonError::into_inner);
    if !notes.contains(&message) {
        to_stderr("note", format_args!("{prefix}{message}"));
        notes.push(message);
    }
}

pub fn notes() -> Vec<String> {
    NOTES.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

/// Breaks a paragraph between words, and starts each line with `indent`.
pub fn wrap(text: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + word.width() <= WIDTH => line.extend([" ", word]),
            _ => lines.push(format!("{indent}{word}")),
        }
    }
    lines.join("\n")
}

pub fn to_stderr(label: &str, message: impl Display) {
    let lines: Vec<_> = message.to_string().lines().map(printable).collect();
    // If standard error is closed too, there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "{label}: {}", lines.join("\n"));
}

/// Escapes control characters, so that a key or a file name cannot steer the terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
