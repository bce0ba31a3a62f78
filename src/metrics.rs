//! Publishes a cache's statistics through the `metrics` crate.
