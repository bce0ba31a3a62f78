//! Simulates caching and prefetching on a broadcast schedule.
