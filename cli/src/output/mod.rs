//! Results go to standard output, notes to standard error. `println!` panics on a closed pipe, so
//! commands print through this module.

mod numbers;
mod progress;
mod table;

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

pub use numbers::{amount, bytes, count, percent};
pub use progress::Progress;
pub use table::Table;

/// Prints a result and a line end.
pub fn print(result: impl Display) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    writeln!(out, "{result}").and_then(|()| out.flush()).context("cannot write to standard output")
}

pub fn print_json(value: &serde_json::Value) -> anyhow::Result<()> {
    print(format_args!("{value:#}"))
}

/// Tells the user something that is not part of the result.
pub fn note(message: impl Display) {
    to_stderr("note", message);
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
