//! The writes move to another server, and the old one stays up.

use std::time::Duration;

use farsight_postgres::Database;
use tokio::net::TcpListener;

use crate::cluster::Cluster;
use crate::replica::{Replica, cluster_with_users, listen, users};
use crate::{BOUND, eventually};

const READ_ONLY: &str = "default_transaction_read_only";
const KILL: &str =
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'farsight'";

/// Works on a read-only server too.
async fn administer(cluster: &Cluster, statement: &str) {
    let client = cluster.connect().await;
    for statement in [&format!("SET {READ_ONLY} = off"), statement, "SELECT pg_reload_conf()"] {
        client.batch_execute(statement).await.unwrap();
    }
}

/// A cache that joins the listener gets the answer of a fresh heartbeat.
async fn wait_for_refusal(database: &Database) {
    let refused = async || {
        let outcome = listen::<i64, ()>(database, &users()).await;
        outcome.is_err_and(|error| error.to_string().contains("the server is read-only"))
    };
    eventually("the server is refused", refused).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_made_read_only_is_not_trusted_whether_or_not_sessions_are_killed() {
    let cluster = cluster_with_users().await;
    let database = cluster.watchful_database();
    let replica = Replica::listening_to(&cluster, &database).await;
    for scope in ["SYSTEM", "DATABASE postgres", "ROLE postgres", "ROLE ALL"] {
        for kill in [KILL, ""] {
            replica.hold(&[1]).await;
            administer(&cluster, &format!("ALTER {scope} SET {READ_ONLY} = on")).await;
            cluster.sql(kill).await;
            wait_for_refusal(&database).await;
            assert!(!replica.names.is_listening(), "{scope}");

            administer(&cluster, &format!("ALTER {scope} RESET {READ_ONLY}")).await;
            replica.wait_until_listening(true).await;
            assert_eq!(replica.names.get(&1), None);
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_role_that_was_always_read_only_may_listen() {
    let cluster = cluster_with_users().await;
    let database =
        Database::new(&cluster.role("reader").await).unwrap().max_staleness(Duration::MAX);
    cluster.sql(&format!("ALTER ROLE reader SET {READ_ONLY} = on")).await;
    let replica = Replica::listening_to(&cluster, &database).await;
    replica.catch_up().await;

    cluster.sql(&format!("ALTER DATABASE postgres SET {READ_ONLY} = on")).await;
    wait_for_refusal(&database).await;
    assert!(!replica.names.is_listening());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_listener_follows_a_cut_over_to_the_host_that_takes_writes() {
    let old = cluster_with_users().await;
    let new = old.standby();
    let message = listen::<i64, ()>(&new.database(), &users()).await.unwrap_err().to_string();
    assert!(message.contains("during recovery"), "{message}");

    let both = old
        .url()
        .replace(&format!(":{}/", old.port), &format!(":{},127.0.0.1:{}/", old.port, new.port));
    let database = Database::new(&both).unwrap().max_staleness(BOUND);
    let mut replica = Replica::listening_to(&old, &database).await;
    replica.hold(&[1]).await;

    administer(&old, &format!("ALTER SYSTEM SET {READ_ONLY} = on")).await;
    let fenced = format!("pg_settings WHERE name = '{READ_ONLY}' AND setting = 'on'");
    eventually("the old one is read-only", async || old.count(&fenced).await == 1).await;
    old.sql(KILL).await;
    new.sql("SELECT pg_promote()").await;
    new.sql("UPDATE users SET name = 'new'").await;
    replica.client = new.connect().await;
    assert_eq!(replica.name_after_the_bound(1).await.unwrap(), "new");
    new.sql("UPDATE users SET name = 'newer'").await;
    assert_eq!(replica.name_after_the_bound(1).await.unwrap(), "newer");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_host_that_accepts_but_never_answers_is_passed_over() {
    let cluster = cluster_with_users().await;
    let frozen = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = cluster.url().replace('@', &format!("@{},", frozen.local_addr().unwrap()));
    let database = Database::new(&format!("{url}?connect_timeout=2")).unwrap();
    eventually("it connects", async || listen::<i64, ()>(&database, &users()).await.is_ok()).await;
}
