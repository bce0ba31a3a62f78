//! Publishes a cache's statistics through the `metrics` crate.

use metrics::{counter, describe_counter, describe_gauge, gauge};

use crate::Cache;

impl<K, V, S> Cache<K, V, S> {
    /// Hands the current [statistics](Self::stats) to the installed [`metrics`] recorder, labelled
    /// `cache="<name>"`. Call it before each scrape, or on a timer; requests pay nothing for it.
    ///
    /// | Metric | Kind |
    /// |---|---|
    /// | `farsight_hits_total`, `farsight_misses_total` | counter |
    /// | `farsight_loads_total`, `farsight_failed_loads_total`, `farsight_load_microseconds_total` | counter |
    /// | `farsight_evictions_total`, `farsight_expirations_total` | counter |
    /// | `farsight_entries`, `farsight_weight`, `farsight_capacity` | gauge |
    /// | `farsight_recent_hit_ratio`, `farsight_optimal_hit_ratio`, `farsight_gap_ratio` | gauge, 0 to 1 |
    ///
    /// The last row needs the feature `oracle` and a cache built with `gauge()`, and is NaN while
    /// there are too few samples. It takes tens of milliseconds to estimate, so call this off an
    /// async executor's threads.
    ///
    /// ```
    /// let cache = farsight::Cache::<u64, String>::new(1_000);
    /// cache.publish_metrics("users");
    /// ```
    pub fn publish_metrics(&self, name: &str) {
        let labels = [("cache", name.to_owned())];
        let stats = self.stats();
        let load_time = u64::try_from(stats.load_time().as_micros()).unwrap_or(u64::MAX);
        for (metric, help, value) in [
            ("farsight_hits_total", "Lookups that found their key", stats.hits()),
            ("farsight_misses_total", "Lookups that did not", stats.misses()),
            ("farsight_loads_total", "Loads", stats.loads()),
            ("farsight_failed_loads_total", "Loads that failed", stats.failed_loads()),
            ("farsight_load_microseconds_total", "Time spent in loaders", load_time),
            ("farsight_evictions_total", "Entries evicted for room", stats.evictions()),
            ("farsight_expirations_total", "Entries that expired", stats.expirations()),
        ] {
            describe_counter!(metric, help);
            counter!(metric, &labels).absolute(value);
        }

        let set = |metric: &'static str, help: &'static str, value: f64| {
            describe_gauge!(metric, help);
            gauge!(metric, &labels).set(value);
        };
        set("farsight_entries", "Entries held", self.len() as f64);
        set("farsight_weight", "Total weight of the entries held", self.weight() as f64);
        set("farsight_capacity", "The limit on the weight", self.capacity() as f64);
        #[cfg(feature = "oracle")]
        if let Some([recent, optimal, gap]) = self.estimated_ratios() {
            set("farsight_recent_hit_ratio", "Hit ratio in the recent past", recent);
            set("farsight_optimal_hit_ratio", "Belady's hit ratio on the same requests", optimal);
            set("farsight_gap_ratio", "Share of requests whose miss was avoidable", gap);
        }
    }

    #[cfg(feature = "oracle")]
    fn estimated_ratios(&self) -> Option<[f64; 3]> {
        match self.estimate() {
            Ok(it) => Some([it.hit_ratio(), it.optimal_hit_ratio(), it.gap()]),
            Err(crate::oracle::EstimateError::NoGauge) => None,
            // An exporter would go on showing the last value if nothing were set.
            Err(_) => Some([f64::NAN; 3]),
        }
    }
}
