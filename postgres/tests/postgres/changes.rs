//! What reaches the replicas while they listen.

use farsight::Lookup;

use crate::eventually;
use crate::replica::{Replica, cluster_with_users, select};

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

    let Lookup::Miss(claim) = replica.names.get_or_claim(&3, |_| true) else { panic!("cached") };
    let (claim, name) = (claim.detach(), overtaken(3).await.unwrap());
    assert_eq!(tokio::spawn(async { claim.insert(name) }).await.unwrap().unwrap(), "old");
    assert_eq!(replica.name(3).await.unwrap(), "new");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn logical_replication_invalidates() {
    let (source, copy) = (cluster_with_users().await, cluster_with_users().await);
    source.stop();
    source.resume("-c wal_level=logical");
    source.sql("CREATE PUBLICATION changes FOR TABLE users").await;
    let from = format!("CONNECTION '{}' PUBLICATION changes", source.url());
    copy.sql(&format!("CREATE SUBSCRIPTION changes {from} WITH (copy_data = false)")).await;
    let replica = Replica::start(&copy).await;
    replica.hold(&[1, 5_000]).await;

    source.sql("UPDATE users SET name = 'new' WHERE id = 1").await;
    eventually("the update arrives", async || replica.name(1).await.unwrap() == "new").await;
    source.sql("INSERT INTO users SELECT generate_series(10, 5000), 'new'").await;
    eventually("the last of many arrives", async || replica.name(5_000).await.is_some()).await;
}
