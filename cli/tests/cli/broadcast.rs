//! `farsight broadcast`.
