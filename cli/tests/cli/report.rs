//! `farsight report`.
