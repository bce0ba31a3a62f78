//! Numbers as people read them.

/// `1234567` as `1,234,567`.
pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// A cost or a time, which is never negative: `1234.5` as `1,234.5`, and small ones to three digits.
pub fn amount(number: f64) -> String {
    let decimals = if number > 0.0 { (2.0 - number.log10().floor()).clamp(2.0, 12.0) } else { 2.0 };
    let text = format!("{number:.*}", decimals as usize);
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let whole = whole.parse().map_or_else(|_| whole.to_owned(), count);
    format!("{whole}.{}", fraction.trim_end_matches('0')).trim_end_matches('.').to_owned()
}

/// `1500000.0` as `1.5 ms`.
pub fn nanos(nanos: f64) -> String {
    let units = [("h", 36e11), ("min", 6e10), ("s", 1e9), ("ms", 1e6), ("µs", 1e3)];
    let (name, unit) = units.into_iter().find(|&(_, unit)| nanos >= unit).unwrap_or(("ns", 1.0));
    format!("{} {name}", amount(nanos / unit))
}

/// `0.41633` as `41.63%`.
pub fn percent(ratio: f64) -> String {
    format!("{:.2}%", ratio * 100.0)
}

/// `1536` as `1.5 KiB`.
pub fn bytes(number: u64) -> String {
    let power = number.checked_ilog2().unwrap_or(0) / 10;
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    let amount = format!("{:.2}", number as f64 / (1u64 << (10 * power)) as f64);
    format!("{} {unit}", amount.trim_end_matches('0').trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_by_thousands() {
        assert_eq!([0, 999, 1000, 1_234_567].map(count), ["0", "999", "1,000", "1,234,567"]);
    }

    #[test]
    fn amounts_keep_their_leading_digits() {
        let shown = [0.0, 28_000.0, 1234.5, 0.000_123_4].map(amount);
        assert_eq!(shown, ["0", "28,000", "1,234.5", "0.000123"]);
    }

    #[test]
    fn bytes_take_the_largest_unit() {
        let shown = [0, 100, 1536, 64 << 20, u64::MAX].map(bytes);
        assert_eq!(shown, ["0 B", "100 B", "1.5 KiB", "64 MiB", "16 EiB"]);
    }
}
