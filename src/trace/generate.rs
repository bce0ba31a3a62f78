//! Seeded synthetic workloads.
