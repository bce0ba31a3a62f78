//! Measures how long a change takes to leave a replica's cache.
//!
//! It creates, and afterwards drops, the table `example_delay` in the database at `DATABASE_URL`.

use std::time::{Duration, Instant};

use anyhow::Context;
use farsight::Cache;
use farsight_postgres::{CoherentCache, Database, Table};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_postgres::NoTls;

const UPDATES: usize = 2_000;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let url = std::env::var("DATABASE_URL").context("set DATABASE_URL")?;
    let (writer, connection) = tokio_postgres::connect(&url, NoTls).await?;
    tokio::spawn(connection);
    writer.batch_execute("CREATE TABLE example_delay AS SELECT 1 AS id, 0 AS version").await?;
    let (database, table) = (Database::new(&url)?, Table::new("example_delay", "id"));
    table.install(&database).await?;

    let (removed, mut removals) = mpsc::unbounded_channel();
    let on_removal = move |_: &i32, _: &i32, _| _ = removed.send(Instant::now());
    let cache = Cache::builder(1).on_removal(on_removal).build();
    let replica = CoherentCache::listen(cache, &database, &table).await?;

    let (mut after_sending, mut after_commit) = (Vec::new(), Vec::new());
    for _ in 0..UPDATES {
        let select = "SELECT version FROM example_delay";
        let load = async { writer.query_one(select, &[]).await?.try_get(0) };
        replica.try_get_or_load_async(&1, load).await?;
        let sent = Instant::now();
        writer.batch_execute("UPDATE example_delay SET version = version + 1").await?;
        let committed = Instant::now();
        let removal = timeout(Duration::from_secs(5), removals.recv()).await;
        let removed = removal.ok().flatten().context("the row was not invalidated")?;
        after_sending.push(removed - sent);
        after_commit.push(removed.saturating_duration_since(committed));
    }
    drop(replica);
    writer.batch_execute(&format!("DROP TABLE {table}; {}", table.uninstall_sql())).await?;

    summarize("the UPDATE was sent", after_sending);
    summarize("its commit was acknowledged", after_commit);
    Ok(())
}

fn summarize(start: &str, mut delays: Vec<Duration>) {
    delays.sort();
    let [median, p99] = [50, 99].map(|rank| delays[delays.len() * rank / 100].as_secs_f64() * 1e3);
    println!("invalidated after {start}: median {median:.3} ms, p99 {p99:.3} ms");
}
