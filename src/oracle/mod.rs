//! Replays traces against the offline optimum.
