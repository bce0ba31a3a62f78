//! Keeps a [`farsight::Cache`] coherent with a PostgreSQL table, in any number of replicas.
//!
//! A trigger announces the key of each changed row through `NOTIFY`, whoever made the change. Each
//! replica listens, and drops that key from its own cache.
//!
//! ```no_run
//! use farsight::Cache;
//! use farsight_postgres::{CoherentCache, Database, Table};
//!
//! # async fn select_name(id: i64) -> Result<Option<String>, std::io::Error> { Ok(None) }
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let database = Database::new("postgres://app@localhost/shop")?;
//! let table = Table::new("users", "id");
//! table.install(&database).await?;
//!
//! let names = CoherentCache::listen(Cache::new(100_000), &database, &table).await?;
//! let name = names.try_get_or_load_async(&7_i64, select_name(7)).await?;
//! # Ok(())
//! # }
//! ```
//!
//! # The staleness bound
//!
//! A call never returns a row that was changed by a transaction which committed more than
//! [`Database::max_staleness`] before the call began. Normally the change arrives much sooner.
//!
//! A second connection sends heartbeats through the same notification queue. PostgreSQL delivers
//! in commit order, so a heartbeat's arrival proves that all changes committed before it was sent
//! have been applied, and lets cached rows be served until `max_staleness` after that sending.
//! Every call checks this deadline itself, so the bound also holds if the network goes silent or
//! the listener is starved. Past the deadline, or once a connection is seen to fail, calls go
//! straight to their loaders. The listener reconnects with back-off, and empties the cache before
//! it is used again. Failures are logged through the `log` crate.
//!
//! # What the loader must do
//!
//! - Query inside the loader, on the primary, and outside any open transaction. A standby or an
//!   older snapshot can return a row whose change has already been announced, and an open
//!   transaction one that is never committed.
//! - Read nothing but the row with that key. Changes to other rows and tables are not announced
//!   under it.
//! - Use keys that equal what [`FromStr`](std::str::FromStr) makes of the column cast to `text`. Do
//!   not look up a `uuid` or `citext` column by a `String` in another letter case.

mod coherent;
mod database;
mod error;
mod lease;
mod listener;
mod quote;
mod table;

pub use coherent::CoherentCache;
pub use database::Database;
pub use error::{Error, ErrorKind};
pub use table::Table;
