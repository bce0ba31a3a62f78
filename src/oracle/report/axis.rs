//! Scales and their ticks.

use crate::oracle::words;

/// Maps values to a percentage of a chart's width or height.
pub(super) struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    pub(super) ticks: Vec<(f64, String)>,
}

/// As many labels as fit across a phone.
const MOST_TICKS: usize = 5;

impl Axis {
    /// Covers `low..=high`, widened to round percentages or points.
    pub(super) fn ratio(low: f64, high: f64, unit: &str) -> Self {
        // In hundredths of a point, so that ticks are whole numbers.
        let (low, high) = (low * 1e4, high * 1e4);
        let step = round_step((high - low).max(10.0)) as f64;
        let last = (high / step).ceil() as i64;
        let first = ((low / step).floor() as i64).min(if last > 0 { last - 1 } else { 0 });
        let last = last.max(first + 1);
        let value = |tick: i64| tick as f64 * step / 1e4;
        let label = |tick: i64| format!("{}{unit}", tick as f64 * step / 100.0).replace('-', "−");
        let ticks = (first..=last).map(|tick| (value(tick), label(tick))).collect();
        Self { low: value(first), high: value(last), logarithmic: false, ticks }
    }

    /// Covers `0..=count`.
    pub(super) fn count(count: u64) -> Self {
        let ticks = (0..=count).step_by(round_step(count as f64) as usize);
        let ticks = ticks.map(|tick| (tick as f64, words::short(tick))).collect();
        Self { low: 0.0, high: count as f64, logarithmic: false, ticks }
    }

    /// Covers `low..=high` by ratios, from 1 up.
    pub(super) fn capacity(low: u64, high: u64, in_bytes: bool) -> Self {
        let within = |tick: &u64| (low..=high).contains(tick);
        let multiples = |base: u64, factors: &[u64]| -> Vec<u64> {
            let powers = (0..).map_while(|power| base.checked_pow(power));
            let each = |power: u64| factors.iter().filter_map(move |by| by.checked_mul(power));
            powers.flat_map(each).filter(within).collect()
        };
        let mut ticks = if in_bytes { multiples(2, &[1]) } else { multiples(10, &[1, 2, 5]) };
        if !in_bytes && ticks.len() > MOST_TICKS + 1 {
            ticks = multiples(10, &[1]);
        }
        let most = if in_bytes { MOST_TICKS - 1 } else { MOST_TICKS + 1 };
        let label = if in_bytes { words::bytes } else { words::short };
        let ticks = ticks.iter().step_by(ticks.len().div_ceil(most).max(1));
        let ticks = ticks.map(|&tick| (tick as f64, label(tick))).collect();
        Self { low: low as f64, high: high as f64, logarithmic: true, ticks }
    }

    /// How far along the axis a value lies, from 0 to 100.
    pub(super) fn place(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let span = scale(self.high) - scale(self.low);
        if span > 0.0 { 100.0 * (scale(value) - scale(self.low)) / span } else { 50.0 }
    }
}

/// The least of 1, 2, 5, 10, 20 and so on that crosses `span` in [`MOST_TICKS`] steps.
fn round_step(span: f64) -> u64 {
    let steps = (0..19).flat_map(|power| [1, 2, 5].map(|by| by * 10u64.pow(power)));
    steps.into_iter().find(|&step| step as f64 * MOST_TICKS as f64 >= span).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis) -> String {
        axis.ticks.iter().map(|(_, label)| label.as_str()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_few_and_round() {
        assert_eq!(labels(&Axis::ratio(0.0, 0.796, "%")), "0% 20% 40% 60% 80%");
        assert_eq!(labels(&Axis::ratio(-0.001, 0.012, "")), "−0.5 0 0.5 1 1.5");
        assert_eq!(labels(&Axis::count(914_145)), "0 200k 400k 600k 800k");
        assert_eq!(labels(&Axis::capacity(300, 186_880, false)), "1k 10k 100k");
        assert_eq!(labels(&Axis::capacity(1 << 20, 1 << 26, true)), "1 MiB 4 MiB 16 MiB 64 MiB");
    }

    #[test]
    fn a_flat_line_stays_between_nothing_and_all() {
        assert!(labels(&Axis::ratio(0.0, 0.0, "%")).starts_with("0%"));
        assert!(labels(&Axis::ratio(1.0, 1.0, "%")).ends_with("100%"));
        assert_eq!(Axis::capacity(1, 1, false).place(1.0), 50.0);
    }
}
