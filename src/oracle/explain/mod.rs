//! A cache's contents, step by step.
