//! `farsight explain`.
