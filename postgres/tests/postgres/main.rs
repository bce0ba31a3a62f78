//! Tests against real servers, each of which starts a throwaway PostgreSQL cluster on loopback.
//!
//! They need PostgreSQL's server programs (in `PG_BIN`, or where Debian puts them), `pgbouncer` and
//! `openssl`: `cargo test -p farsight-postgres -- --ignored`.

#![cfg(unix)]

mod changes;
mod cluster;
mod outages;
mod proxy;
mod replica;
#[path = "../../examples/service/routes.rs"]
mod routes;
mod service;
mod setup;
#[path = "../../examples/service/store.rs"]
mod store;

use std::time::{Duration, Instant};

/// Waits for something that must happen, however slow the machine.
async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !holds().await {
        assert!(Instant::now() < deadline, "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}
