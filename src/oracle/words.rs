//! Numbers as they appear in sentences and on the page.

use std::time::Duration;

/// `1234567` as `1,234,567`.
pub(super) fn count(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// `0.4163` as `41.6%`. Only all and nothing show as 100% and 0%.
pub(super) fn percent(ratio: f64) -> String {
    match ratio * 100.0 {
        0.0 => "0%".into(),
        100.0 => "100%".into(),
        0.0..0.05 => "under 0.1%".into(),
        99.95.. => "over 99.9%".into(),
        percent => format!("{percent:.1}%"),
    }
}

/// A difference between two ratios, in percentage points.
pub(super) fn points(difference: f64) -> String {
    match difference * 100.0 {
        0.0..0.05 => "under 0.1 points".into(),
        points => format!("{points:.1} points"),
    }
}

/// `1500` as `1.5k`, for an axis.
pub(super) fn short(number: u64) -> String {
    scaled(number, 1000, ["", "k", "M", "G", "T", "P", "E"])
}

/// `1536` as `1.5 KiB`.
pub(super) fn bytes(number: u64) -> String {
    scaled(number, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"])
}

fn scaled(number: u64, base: u64, units: [&str; 7]) -> String {
    let power = number.checked_ilog(base).unwrap_or(0);
    let amount = (number as f64 / base.pow(power) as f64 * 100.0).round() / 100.0;
    format!("{amount}{}", units[power as usize])
}

/// A note, with a capital and a full stop.
pub(super) fn sentence(note: &str) -> String {
    let mut letters = note.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

/// `90 s` as `1.5 min`.
pub(super) fn duration(duration: Duration) -> String {
    nanos(duration.as_nanos() as f64)
}

/// A number of nanoseconds, in the largest unit that it fills.
pub(super) fn nanos(nanos: f64) -> String {
    let units = [("d", 864e11), ("h", 36e11), ("min", 6e10), ("s", 1e9), ("ms", 1e6), ("µs", 1e3)];
    let (name, unit) = units.into_iter().find(|&(_, unit)| nanos >= unit).unwrap_or(("ns", 1.0));
    format!("{} {name}", (nanos / unit * 100.0).round() / 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_claims_all_or_nothing() {
        let shown = [0.0, 0.0001, 0.4163, 0.9999, 1.0].map(percent);
        assert_eq!(shown, ["0%", "under 0.1%", "41.6%", "over 99.9%", "100%"]);
    }

    #[test]
    fn numbers_are_grouped_or_scaled() {
        assert_eq!(
            [count(1_002_003), short(1500), bytes(64 << 20)],
            ["1,002,003", "1.5k", "64 MiB"]
        );
    }
}
