//! Estimates a running cache's optimum from a sample of its keys.
