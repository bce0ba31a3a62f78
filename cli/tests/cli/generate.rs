//! `farsight generate`.
