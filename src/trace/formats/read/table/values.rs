//! What a cell says.

use crate::trace::Op;
use crate::trace::formats::read::{number, quote};

/// The first word of each is the one that is written.
const OPS: &[(Op, &[&str])] = &[
    (
        Op::Read,
        &["get", "read", "r", "gets", "get_lease", "lookup", "select", "head", "hit", "miss"],
    ),
    (Op::Write, &["set", "write", "w", "put", "set_lease", "insert", "update", "add", "replace"]),
    (Op::Write, &["cas", "append", "prepend", "incr", "decr"]),
    (Op::Remove, &["delete", "remove", "d", "del", "invalidate", "expire"]),
    (Op::Clear, &["clear", "flush", "flushall", "flush_all"]),
    // A plain "miss" in someone's log is a lookup with its outcome, and no write follows it.
    (Op::Miss, &["recorded-miss"]),
    (Op::Renew, &["renew"]),
];

pub(crate) fn op(cell: &[u8]) -> Result<Op, String> {
    let cell = cell.trim_ascii();
    let says = |word: &&str| word.as_bytes().eq_ignore_ascii_case(cell);
    let found = OPS.iter().find(|(_, words)| words.iter().any(says));
    found.map(|&(op, _)| op).ok_or_else(|| {
        format!("the operation {} is not get, set, delete, clear or the like", quote(cell))
    })
}

pub(crate) fn op_name(op: Op) -> &'static str {
    OPS.iter().find(|(listed, _)| *listed == op).expect("every operation is listed").1[0]
}

pub(crate) fn size(cell: &[u8]) -> Result<Option<u64>, String> {
    amount(cell, None).map_err(|flaw| format!("the size {} {}", quote(cell), flaw.describe()))
}

pub(super) fn cost(cell: &[u8], scale: Option<u64>) -> Result<Option<u64>, String> {
    amount(cell, scale).map_err(|flaw| {
        let advice = if flaw == Flaw::Fraction { "; try --cost-scale 1000" } else { "" };
        format!("the cost {} {}{advice}", quote(cell), flaw.describe())
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    NoNumber,
    Fraction,
    Ambiguous,
    OutOfRange,
}

impl Flaw {
    fn describe(self) -> &'static str {
        match self {
            Self::NoNumber => "is not a plain number (no units, commas or spaces)",
            Self::Fraction => "is not a whole number",
            Self::Ambiguous => "may have a decimal point or a thousands separator",
            Self::OutOfRange => "is not between 0 and 2^64 - 1",
        }
    }
}

#[inline]
fn amount(cell: &[u8], scale: Option<u64>) -> Result<Option<u64>, Flaw> {
    let cell = cell.trim_ascii();
    if let Some(whole) = number::whole(cell) {
        return whole.checked_mul(scale.unwrap_or(1)).map(Some).ok_or(Flaw::OutOfRange);
    }
    if is_missing(cell) {
        return Ok(None);
    }
    let value = decimal(cell).ok_or(Flaw::NoNumber)? * scale.unwrap_or(1) as f64;
    match scale {
        _ if !(0.0..u64::MAX as f64).contains(&value) => Err(Flaw::OutOfRange),
        None if value.fract() != 0.0 => Err(Flaw::Fraction),
        None if value > 0.0 && value < 1000.0 && cell.ends_with(b".000") => Err(Flaw::Ambiguous),
        _ => Ok(Some(value.round() as u64)),
    }
}

pub(super) fn is_missing(cell: &[u8]) -> bool {
    let words = ["", "-", "null", "none", "na", "n/a", "#n/a", "nan", "\\n"];
    words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell))
}

pub(super) fn decimal(cell: &[u8]) -> Option<f64> {
    str::from_utf8(cell).ok()?.parse().ok().filter(|value: &f64| value.is_finite())
}

/// A number that orders times: for a number itself, and for a date that starts with its year.
pub(super) fn time_order(cell: &[u8]) -> Option<f64> {
    if let [_, _, _, _, b'-' | b'/', _, _, b'-' | b'/', ..] = cell {
        let digits = cell.iter().filter(|byte| byte.is_ascii_digit()).chain(&[b'0'; 14]);
        return Some(digits.take(14).fold(0.0, |all, digit| all * 10.0 + f64::from(digit - b'0')));
    }
    number::whole(cell).map(|whole| whole as f64).or_else(|| decimal(cell))
}
