//! Changes to rows that fire no trigger.

use crate::BOUND;
use crate::cluster::Cluster;
use crate::eventually;
use crate::replica::{Replica, cluster_with, cluster_with_users, hold, listen, users};

const HASHED: &str = "CREATE TABLE users (id bigint, name text) PARTITION BY HASH (id);
    CREATE TABLE whole PARTITION OF users FOR VALUES WITH (MODULUS 1, REMAINDER 0)";

async fn watchful_replica(cluster: &Cluster) -> Replica {
    Replica::listening_to(cluster, &cluster.watchful_database()).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn changes_that_fire_no_trigger_are_caught_within_the_bound() {
    let cluster = cluster_with(
        "CREATE TABLE users (id bigint, name text, name_v2 text DEFAULT 'v2') PARTITION BY LIST (id);
         CREATE TABLE ones PARTITION OF users FOR VALUES IN (1);
         CREATE TABLE twos PARTITION OF users FOR VALUES IN (2);
         CREATE TABLE rest PARTITION OF users DEFAULT",
    )
    .await;
    let replica = watchful_replica(&cluster).await;
    let unseen =
        "ALTER TABLE rest DISABLE TRIGGER USER; UPDATE users SET name = 'new' WHERE id = 3";
    let briefly_off = format!("{unseen}; {}", users().install_sql());
    let replaced = format!(
        "CREATE TABLE fresh AS SELECT 6::bigint AS id, 'fresh' AS name;
         ALTER TABLE users RENAME TO former; ALTER TABLE fresh RENAME TO users; {}",
        users().install_sql()
    );
    for (change, id, expected) in [
        ("TRUNCATE ones", 1, None),
        ("ALTER TABLE users DETACH PARTITION twos", 2, None),
        ("ALTER TABLE users ATTACH PARTITION twos FOR VALUES IN (2)", 2, Some("old")),
        ("DROP TABLE twos", 2, None),
        (&briefly_off, 3, Some("new")),
        ("ALTER TABLE users ALTER name TYPE text USING upper(name)", 4, Some("OLD")),
        ("ALTER TABLE users DROP name; ALTER TABLE users RENAME name_v2 TO name", 5, Some("v2")),
        (&replaced, 6, Some("fresh")),
    ] {
        replica.hold(&[id]).await;
        cluster.sql(change).await;
        assert_eq!(replica.name_after_the_bound(id).await.as_deref(), expected, "{change}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn changes_to_the_columns_types_and_to_policies_empty_the_cache() {
    let cluster = cluster_with(
        "CREATE TYPE plain AS ENUM ('a'); CREATE TYPE listed AS ENUM ('a');
         CREATE TYPE nested AS ENUM ('a'); CREATE TYPE ranged AS ENUM ('a');
         CREATE DOMAIN list AS listed[]; CREATE TYPE pair AS (one nested, other int);
         CREATE TYPE span AS RANGE (subtype = ranged);
         CREATE TABLE users (id bigint, name text, a plain, b list, c pair[], d span_multirange);
         ALTER TABLE users ENABLE ROW LEVEL SECURITY; CREATE POLICY seen ON users USING (true)",
    )
    .await;
    let rows = listen(&cluster.watchful_database(), &users()).await.unwrap();
    for change in [
        "ALTER TYPE plain RENAME VALUE 'a' TO 'b'",
        "ALTER TYPE listed RENAME VALUE 'a' TO 'b'",
        "ALTER TYPE nested RENAME VALUE 'a' TO 'b'",
        "ALTER TYPE ranged RENAME VALUE 'a' TO 'b'",
        "ALTER TYPE pair DROP ATTRIBUTE other",
        "ALTER POLICY seen ON users USING (false)",
    ] {
        hold(&rows, &1_i64).await;
        cluster.sql(change).await;
        tokio::time::sleep(BOUND).await;
        eventually("it listens", async || rows.is_listening()).await;
        assert_eq!(rows.get(&1), None, "{change}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn upkeep_and_changes_to_other_tables_leave_the_cache_alone() {
    let cluster = cluster_with_users().await;
    let database = cluster.database();
    let replica = Replica::listening_to(&cluster, &database).await;
    replica.hold(&[1]).await;
    cluster.sql("VACUUM (ANALYZE, FREEZE)").await;
    cluster
        .sql("CREATE TYPE mood AS ENUM (); CREATE TABLE other (); ALTER TABLE other ADD a mood")
        .await;
    users().install(&database).await.unwrap();

    // A cache that joins brings on a heartbeat.
    Replica::listening_to(&cluster, &database).await;
    assert!(replica.names.get(&1).is_some());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_partition_is_gone_as_soon_as_a_concurrent_detach_begins() {
    let cluster = cluster_with(HASHED).await;
    let replica = watchful_replica(&cluster).await;
    replica.hold(&[1]).await;

    let (reader, migration) = (cluster.connect().await, cluster.connect().await);
    reader.batch_execute("BEGIN; TABLE users").await.unwrap();
    let detach = migration.batch_execute("ALTER TABLE users DETACH PARTITION whole CONCURRENTLY");
    let meanwhile = async {
        let pending = async || cluster.count("pg_inherits WHERE inhdetachpending").await == 1;
        eventually("the detach waits for the reader", pending).await;
        assert_eq!(replica.name_after_the_bound(1).await, None);
        reader.batch_execute("COMMIT").await
    };
    tokio::try_join!(detach, meanwhile).unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_partition_that_came_and_went_between_heartbeats_is_noticed() {
    let cluster = cluster_with(
        "CREATE TABLE users (id bigint, name text) PARTITION BY RANGE (id);
         CREATE TABLE low PARTITION OF users FOR VALUES FROM (0) TO (10);
         CREATE TABLE high AS SELECT 10::bigint AS id, 'brief' AS name",
    )
    .await;
    let database = cluster.database();
    let replica = Replica::listening_to(&cluster, &database).await;
    cluster.sql("ALTER TABLE users ATTACH PARTITION high FOR VALUES FROM (10) TO (20)").await;
    replica.hold(&[10]).await;
    cluster.sql("ALTER TABLE users DETACH PARTITION high").await;
    assert_eq!(replica.name(10).await.unwrap(), "brief");

    let gone_after_a_heartbeat = async || {
        Replica::listening_to(&cluster, &database).await;
        replica.name(10).await.is_none()
    };
    eventually("the row is dropped", gone_after_a_heartbeat).await;
}
