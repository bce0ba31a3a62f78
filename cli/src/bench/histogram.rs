//! Latencies in constant memory. The package in `benches/` shares this file.

/// Each doubling is cut into 32 buckets, so a quantile is at most about 3% too high.
const PRECISION_BITS: u32 = 5;

pub struct Histogram {
    counts: Vec<u64>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: vec![0; bucket(u64::MAX) + 1] }
    }
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, nanoseconds: u64) {
        self.counts[bucket(nanoseconds)] += 1;
    }

    pub fn merge(&mut self, other: Self) {
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
    }

    /// The time that this share of the calls did not exceed, or 0 if there were none.
    pub fn quantile(&self, share: f64) -> u64 {
        let rank = (self.counts.iter().sum::<u64>() as f64 * share).ceil() as u64;
        let mut seen = 0;
        let reaches_rank = |count: &u64| {
            seen += count;
            seen >= rank
        };
        self.counts.iter().position(reaches_rank).map_or(0, highest_in)
    }
}

#[inline]
fn bucket(value: u64) -> usize {
    let shift = (value | 1).ilog2().saturating_sub(PRECISION_BITS);
    (shift << PRECISION_BITS) as usize + (value >> shift) as usize
}

fn highest_in(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
    let leading = (bucket - (shift << PRECISION_BITS)) as u64;
    leading << shift | ((1 << shift) - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_ends_just_above_its_values() {
        for value in (0..5000).chain([u64::MAX / 3, u64::MAX]) {
            let highest = highest_in(bucket(value));
            assert!(highest >= value && highest - value <= value / 32, "{value} in {highest}");
        }
    }

    #[test]
    fn quantiles_count_every_thread() {
        let (mut quick, mut slow) = (Histogram::default(), Histogram::default());
        assert_eq!(quick.quantile(0.5), 0);
        (0..99).for_each(|_| quick.record(20));
        slow.record(1023);
        quick.merge(slow);
        assert_eq!([0.5, 0.99, 0.999].map(|share| quick.quantile(share)), [20, 20, 1023]);
    }
}
