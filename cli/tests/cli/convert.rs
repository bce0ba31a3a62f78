//! `farsight convert`.
