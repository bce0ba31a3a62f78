//! `farsight bench`.
