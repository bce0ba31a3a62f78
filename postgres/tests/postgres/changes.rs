//! What reaches the replicas while they listen.

use std::convert::Infallible;
use std::time::Duration;

use farsight::Cache;
use farsight_postgres::{CoherentCache, Table};

use crate::cluster::Cluster;
use crate::eventually;
use crate::replica::{Replica, cluster_with, cluster_with_users, select};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_commit_reaches_two_replicas_and_a_rollback_disturbs_neither() {
    let cluster = cluster_with_users().await;
    let replicas = [Replica::start(&cluster).await, Replica::start(&cluster).await];
    let writer = cluster.connect().await;
    let names_are = async |expected: Option<&str>| {
        for replica in &replicas {
            replica.catch_up().await;
            assert_eq!(replica.names.get(&1).flatten().as_deref(), expected);
            assert!(replica.names.get(&2).is_some(), "another row was dropped");
        }
    };
    for replica in &replicas {
        replica.hold(&[1, 2]).await;
    }

    let update = "BEGIN; UPDATE users SET name = 'new' WHERE id = 1";
    for statements in [update, "ROLLBACK", update] {
        writer.batch_execute(statements).await.unwrap();
        names_are(Some("old")).await;
    }
    writer.batch_execute("COMMIT").await.unwrap();
    names_are(None).await;
    for replica in &replicas {
        assert_eq!(replica.name(1).await.unwrap(), "new");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn every_kind_of_write_invalidates() {
    let cluster = cluster_with_users().await;
    let replica = Replica::start(&cluster).await;
    for (write, ids) in [
        ("INSERT INTO users VALUES (10, 'new')", &[10][..]),
        ("UPDATE users SET id = 11 WHERE id = 1", &[1, 11]),
        ("DELETE FROM users WHERE id = 2", &[2]),
        ("SET session_replication_role = replica; DELETE FROM users WHERE id = 3", &[3]),
        ("TRUNCATE users", &[4, 5]),
    ] {
        replica.hold(ids).await;
        cluster.sql(write).await;
        let dropped = async || ids.iter().all(|id| replica.names.get(id).is_none());
        eventually(write, dropped).await;
        assert!(replica.names.is_listening());
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_update_that_races_a_load_leaves_nothing_stale() {
    let cluster = cluster_with_users().await;
    let replica = Replica::start(&cluster).await;
    let overtaken = async |id: i64| {
        let name = select(&replica.client, id).await;
        cluster.sql(&format!("UPDATE users SET name = 'new' WHERE id = {id}")).await;
        replica.catch_up().await;
        name
    };

    let loaded = replica.names.try_get_or_load_async(&1, overtaken(1)).await;
    assert_eq!(loaded.unwrap().unwrap(), "old");
    assert_eq!(replica.name(1).await.unwrap(), "new");

    let load = |_| async { overtaken(2).await.map(|name| [(2, name)]) };
    let loaded = replica.names.try_get_or_load_many_async([2], load).await;
    assert_eq!(loaded.unwrap()[&2].as_deref(), Some("old"));
    assert_eq!(replica.name(2).await.unwrap(), "new");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn changes_that_fire_no_trigger_are_caught_within_the_bound() {
    const BOUND: Duration = Duration::from_millis(600);
    let cluster = cluster_with(
        "CREATE TABLE users (id bigint, name text) PARTITION BY LIST (id);
         CREATE TABLE ones PARTITION OF users FOR VALUES IN (1);
         CREATE TABLE twos PARTITION OF users FOR VALUES IN (2);
         CREATE TABLE rest PARTITION OF users DEFAULT",
    )
    .await;
    let replica = Replica::listening_to(&cluster, &cluster.database().max_staleness(BOUND)).await;
    let unseen =
        "ALTER TABLE rest DISABLE TRIGGER USER; UPDATE users SET name = 'new' WHERE id = 3";
    let briefly_off = format!("{unseen}; {}", crate::replica::users().install_sql());
    for (change, id, expected) in [
        ("TRUNCATE ones", 1, None),
        ("ALTER TABLE users DETACH PARTITION twos", 2, None),
        (&briefly_off, 3, Some("new")),
        ("ALTER TABLE users ALTER name TYPE text USING upper(name)", 4, Some("OLD")),
    ] {
        replica.hold(&[id]).await;
        cluster.sql(change).await;
        tokio::time::sleep(BOUND).await;
        assert_eq!(replica.name(id).await.as_deref(), expected, "{change}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn keys_of_any_text_invalidate_and_never_fail_the_write() {
    let cluster = Cluster::start();
    cluster.sql("CREATE TABLE pages (key text)").await;
    let (database, table) = (cluster.database(), Table::new("pages", "key"));
    table.install(&database).await.unwrap();
    let pages = CoherentCache::listen(Cache::<String, ()>::new(100), &database, &table);
    let pages = pages.await.unwrap();
    let hold = |key: &str| pages.try_get_or_load(key, || Ok::<_, Infallible>(())).unwrap();
    let writer = cluster.connect().await;

    let (longest, too_long) = ("é".repeat(3_999), "x".repeat(7_999));
    for key in ["", "*", "=", "it's \\ \"日本\"\n", &longest, &too_long] {
        hold(key);
        hold("bystander");
        assert!(pages.get(key).is_some());
        writer.execute("INSERT INTO pages VALUES (NULL), ($1)", &[&key]).await.unwrap();
        eventually("the key is dropped", async || pages.get(key).is_none()).await;
        assert_eq!(pages.get("bystander").is_none(), key == too_long);
    }

    let numbers = CoherentCache::listen(Cache::<u8, ()>::new(100), &database, &table);
    let numbers = numbers.await.unwrap();
    numbers.try_get_or_load(&1, || Ok::<_, Infallible>(())).unwrap();
    assert!(numbers.get(&1).is_some());
    cluster.sql("INSERT INTO pages VALUES ('1.0')").await;
    eventually("a key that does not parse drops all", async || numbers.get(&1).is_none()).await;
}
