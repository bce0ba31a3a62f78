//! The rows and notes of docs/migrating.md, in its order: each peer's call beside ours.

mod from_cached;
mod from_lru;
mod from_moka;
mod from_quick_cache;
mod support;
