//! `access-log`: the common and combined logs of nginx and Apache.
//!
//! `host ident user [time] "GET /path?query HTTP/1.1" status bytes`, and perhaps more.

use memchr::memmem;

use super::format::{Layout, Spec};
use super::read::text::{self, Parse};
use super::read::{Batch, number, quote};
use crate::trace::Op;

pub(super) const SPEC: Spec = Spec {
    name: "access-log",
    summary: "The common or combined log of nginx or Apache",
    extensions: &[],
    layout: Layout::Text,
    recognises: |head| text::any(head, |line| entry(line).is_some()),
    open: |opening| {
        opening.notes.leave_unread("times, clients and statuses");
        text::open(opening, Entries)
    },
    writing: None,
};

/// The request and the bytes sent.
fn entry(line: &[u8]) -> Option<(&[u8], u64)> {
    let time_end = memmem::find(line, b"] \"")?;
    // Inside JSON or a quoted cell, this is another format's text.
    if !line[..time_end].contains(&b'[') || matches!(line, [b'{' | b'"', ..]) {
        return None;
    }
    let rest = &line[time_end + 3..];
    let (request, rest) = rest.split_at(text::closing_quote(rest)?);
    let mut words = text::words(&rest[1..]);
    words.next().filter(|status| status.len() == 3 && number::whole(status).is_some())?;
    let bytes = words.next()?;
    Some((request, if bytes == b"-" { 0 } else { number::whole(bytes)? }))
}

struct Entries;

impl Parse for Entries {
    fn parse(&mut self, line: &[u8], out: &mut Batch) -> Result<(), String> {
        let (request, bytes) = entry(line.trim_ascii()).ok_or_else(|| {
            format!("expected `host - user [time] \"request\" status bytes`, found {}", quote(line))
        })?;
        let (method, rest) = request.split_at(memchr::memchr(b' ', request).unwrap_or(0));
        // A sloppy client leaves spaces in its path, and an ancient one sends no version.
        let path = memmem::rfind(rest, b" HTTP/").map_or(rest, |end| &rest[..end]).trim_ascii();
        let is_method = !method.is_empty() && method.iter().all(u8::is_ascii_uppercase);
        match method {
            _ if !is_method || path.is_empty() => out.count("malformed requests skipped"),
            b"GET" | b"HEAD" => out.push(Op::Read, path).size = Some(bytes),
            _ => out.count("requests other than GET and HEAD skipped"),
        }
        Ok(())
    }
}
