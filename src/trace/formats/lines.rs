//! `lines`: one key per line.

use super::decode::{Batch, Opened, Opening};
use super::format::{Layout, Spec};
use super::text::{self, Parse};
use crate::trace::Op;

pub(super) const SPEC: Spec = Spec {
    name: "lines",
    summary: "One key per line",
    extensions: &["txt"],
    layout: Layout::Text,
    recognises: |_| false,
    open,
};

fn open(mut opening: Opening<'_>) -> Opened {
    let head = opening.source.head()?;
    let widths: Vec<_> = text::sample(head).map(|line| text::words(line).count()).collect();
    if let Some(width) = widths.first().filter(|&&w| w > 1 && widths.iter().all(|&x| x == w)) {
        opening.notes.say(format!(
            "each whole line is one key, though it has {width} words; --key-column picks one"
        ));
    }
    text::open(opening, Lines)
}

struct Lines;

impl Parse for Lines {
    #[inline]
    fn parse(&mut self, line: &[u8], out: &mut Batch) -> Result<(), String> {
        match line.trim_ascii() {
            b"*" => out.count("lines of just `*` skipped"),
            key => _ = out.push(Op::Read, key),
        }
        Ok(())
    }
}
