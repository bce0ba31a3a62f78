//! Many caches on one pair of connections.

use farsight::Cache;
use farsight_postgres::{CoherentCache, Database, ErrorKind, Table};
use futures_util::future::try_join_all;

use crate::cluster::Cluster;
use crate::eventually;
use crate::replica::{Replica, cluster_with_users, hold, listen, users};

const OURS: &str = "pg_stat_activity WHERE application_name = 'farsight'";

async fn create(cluster: &Cluster, name: &str) -> Table {
    let table = Table::new(name, "id");
    cluster.sql(&format!("CREATE TABLE {table} (id bigint); {}", table.install_sql())).await;
    table
}

async fn caches(database: &Database, tables: &[Table]) -> Vec<CoherentCache<i64, ()>> {
    let each = tables.iter().map(|table| async { listen(&database.clone(), table).await });
    try_join_all(each).await.unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn ten_tables_on_five_replicas_take_ten_connections() {
    let cluster = Cluster::start();
    let (mut tables, mut replicas) = (Vec::new(), Vec::new());
    for number in 0..10 {
        tables.push(create(&cluster, &format!("table_{number}")).await);
    }
    for _ in 0..5 {
        replicas.push(caches(&cluster.database(), &tables).await);
    }
    assert_eq!(cluster.count(OURS).await, 10);

    for cache in replicas.iter().flatten() {
        hold(cache, &1).await;
    }
    for (changed, table) in tables.iter().enumerate() {
        cluster.sql(&format!("INSERT INTO {table} VALUES (1)")).await;
        for caches in &mut replicas {
            // The cache that started the listener is the first to go, and the rest carry on.
            let first = caches.remove(0);
            eventually("the key is dropped", async || first.get(&1).is_none()).await;
            assert!(caches.iter().all(|later| later.get(&1).is_some()), "table {changed}");
        }
    }
    eventually("all are closed", async || cluster.count(OURS).await == 0).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn one_caches_trouble_leaves_the_others_serving() {
    let cluster = cluster_with_users().await;
    let database = cluster.database();
    let replica = Replica::listening_to(&cluster, &database).await;
    replica.hold(&[1]).await;

    let missing = listen::<i64, ()>(&database, &Table::new("missing", "id")).await;
    assert_eq!(missing.unwrap_err().kind(), ErrorKind::NoTrigger);

    let orders = create(&cluster, "orders").await;
    let cache = Cache::builder(9).on_removal(|_: &i64, _: &(), _| panic!("expected")).build();
    let panicking = CoherentCache::listen(cache, &database, &orders).await.unwrap();
    hold(&panicking, &1).await;
    cluster.sql("INSERT INTO orders VALUES (1)").await;
    eventually("it is off", async || !panicking.is_listening()).await;

    let uninstalled = listen::<i64, ()>(&database, &orders).await.unwrap();
    cluster.sql(&orders.uninstall_sql()).await;
    let twin = Replica::listening_to(&cluster, &database).await;
    eventually("it is off", async || !uninstalled.is_listening()).await;
    orders.install(&database).await.unwrap();
    eventually("it is on again", async || uninstalled.is_listening()).await;

    twin.catch_up().await;
    drop(twin);
    replica.catch_up().await;
    assert!(replica.names.get(&1).is_some() && !panicking.is_listening());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_cache_may_join_before_the_listener_has_noticed_a_restart() {
    let cluster = cluster_with_users().await;
    let database = cluster.database();
    let _first = Replica::listening_to(&cluster, &database).await;
    cluster.stop();
    cluster.resume("");
    Replica::listening_to(&cluster, &database).await.catch_up().await;
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_cache_outlives_the_runtime_of_another() {
    let [brief, lasting] = [(); 2].map(|()| tokio::runtime::Runtime::new().unwrap());
    let cluster = lasting.block_on(cluster_with_users());
    let database = cluster.database();
    let orphan = brief.block_on(listen::<i64, ()>(&database, &users())).unwrap();
    let replica = lasting.block_on(Replica::listening_to(&cluster, &database));
    drop(brief);
    assert!(!orphan.is_listening());
    lasting.block_on(replica.catch_up());
}
