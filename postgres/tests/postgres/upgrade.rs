//! Triggers that version 0.1.0 installed, and replicas that still run it.

use std::cell::Cell;
use std::time::Duration;

use farsight_postgres::Database;

use crate::cluster::Cluster;
use crate::eventually;
use crate::replica::{Replica, hold, listen, users};
use crate::tap::{CHANNEL, Tap};

/// What that version's `install_sql` gives for [`users`].
pub const INSTALL_0_1_0: &str = include_str!("../fixtures/install-0.1.0.sql");
/// The query by which its replicas recognise the trigger. They turn off while it gives NULL.
const DEFINITION_0_1_0: &str = include_str!("../fixtures/definition-0.1.0.sql");

async fn cluster_of_0_1_0(key_type: &str) -> Cluster {
    let cluster = Cluster::start();
    cluster.sql(&format!("CREATE TABLE users (id {key_type}, name text); {INSTALL_0_1_0}")).await;
    cluster
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_upgrade_amid_writes_leaves_old_and_new_replicas_no_gap() {
    let cluster = cluster_of_0_1_0("bigint").await;
    let replica = Replica::start(&cluster).await;
    replica.catch_up().await;
    let (mut old_replica, writer) = (Tap::on(&cluster).await, cluster.connect().await);

    let (written, upgraded_at) = (Cell::new(0_i64), Cell::new(None));
    let write = async {
        while upgraded_at.get().is_none_or(|at| written.get() < at + 20) {
            let id = written.get() + 1;
            replica.hold(&[id]).await;
            writer.execute("INSERT INTO users VALUES ($1, 'new')", &[&id]).await.unwrap();
            let definition = writer.query_one(DEFINITION_0_1_0, &[&"users", &CHANNEL]).await;
            assert!(definition.unwrap().get::<_, Option<&str>>(0).is_some());
            written.set(id);
        }
    };
    let upgrade = async {
        eventually("writes are under way", async || written.get() >= 20).await;
        users().install(&cluster.database()).await.unwrap();
        upgraded_at.set(Some(written.get()));
    };
    tokio::join!(write, upgrade);

    let ids = 1..=written.get();
    assert_eq!(
        old_replica.drain().await,
        ids.clone().map(|id| format!("={id}")).collect::<Vec<_>>()
    );
    replica.catch_up().await;
    assert!(ids.into_iter().all(|id| replica.names.get(&id).is_none()));

    old_replica.drain().await;
    writer.batch_execute("INSERT INTO users SELECT generate_series(1, 2000)").await.unwrap();
    assert_eq!(old_replica.drain().await, ["*"]);
    cluster.sql(&format!("DROP FUNCTION {CHANNEL}() CASCADE")).await;
    assert_eq!(cluster.count("pg_trigger").await, 0, "the old uninstall removes it all");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_upgrade_mends_connections_that_a_change_of_type_broke() {
    let cluster = cluster_of_0_1_0("int").await;
    let (writer, insert) = (cluster.connect().await, "INSERT INTO users VALUES (1)");
    writer.batch_execute(insert).await.unwrap();
    cluster.sql("ALTER TABLE users ALTER id TYPE bigint").await;
    assert!(writer.batch_execute(insert).await.is_err());
    users().install(&cluster.database()).await.unwrap();
    writer.batch_execute(insert).await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_old_trigger_that_cannot_be_upgraded_stays_in_use_and_leaves_nothing_stale() {
    let cluster = cluster_of_0_1_0("timestamptz").await;
    let database =
        Database::new(&cluster.role("guest").await).unwrap().max_staleness(Duration::MAX);
    users().install(&database).await.unwrap();
    let rows = listen(&database, &users()).await.unwrap();
    let mut old_replica = Tap::on(&cluster).await;

    let noon = "2024-03-01 12:00:00+00".to_owned();
    // An old replica empties its cache at any payload that does not start with `=`.
    for announced in ["=2024-03-01 21:00:00+09", "~2024-03-01 12:00:00+00"] {
        hold(&rows, &noon).await;
        cluster
            .sql(&format!("SET TimeZone = 'Asia/Tokyo'; INSERT INTO users VALUES ('{noon}')"))
            .await;
        eventually("the row is dropped", async || rows.get(&noon).is_none()).await;
        assert_eq!(old_replica.drain().await, [announced]);
        users().install(&cluster.database()).await.unwrap();
    }
}
