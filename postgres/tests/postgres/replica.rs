//! A replica that caches the names in the table `users`.

use std::convert::Infallible;
use std::hash::Hash;
use std::str::FromStr;
use std::sync::atomic::{AtomicI64, Ordering};

use farsight::Cache;
use farsight_postgres::{CoherentCache, Database, Error, ErrorKind, Table};
use tokio_postgres::Client;

use crate::cluster::Cluster;
use crate::{BOUND, eventually};

pub type Name = Option<String>;

pub fn users() -> Table {
    Table::new("users", "id")
}

/// A cluster in which users 1 to 9 are all called "old", with the trigger installed.
pub async fn cluster_with_users() -> Cluster {
    cluster_with("CREATE TABLE users (id bigint PRIMARY KEY, name text)").await
}

pub async fn cluster_with(create_users: &str) -> Cluster {
    let cluster = Cluster::start();
    cluster.sql(create_users).await;
    cluster.sql("INSERT INTO users SELECT generate_series(1, 9), 'old'").await;
    users().install(&cluster.database()).await.unwrap();
    cluster
}

pub async fn select(client: &Client, id: i64) -> Result<Name, tokio_postgres::Error> {
    let row = client.query_opt("SELECT name FROM users WHERE id = $1", &[&id]).await?;
    Ok(row.map(|row| row.get(0)))
}

/// On a busy machine a first heartbeat can miss a short bound, so this tries again.
pub async fn listen<K, V>(database: &Database, table: &Table) -> Result<CoherentCache<K, V>, Error>
where
    K: Hash + Eq + Clone + FromStr + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let mut outcome = None;
    let answered = async || {
        let outcome =
            outcome.insert(CoherentCache::listen(Cache::new(10_000), database, table).await);
        !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::NoHeartbeat)
    };
    eventually("a heartbeat arrives", answered).await;
    outcome.unwrap()
}

/// Puts a key in a cache that holds nothing else of interest.
pub async fn hold<K>(cache: &CoherentCache<K, ()>, key: &K)
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
{
    let held = async || {
        cache.try_get_or_load(key, || Ok::<_, Infallible>(())).unwrap();
        cache.get(key).is_some()
    };
    eventually("the key is cached", held).await;
}

pub struct Replica {
    pub names: CoherentCache<i64, Name>,
    pub client: Client,
}

impl Replica {
    pub async fn start(cluster: &Cluster) -> Self {
        Self::listening_to(cluster, &cluster.database()).await
    }

    pub async fn listening_to(cluster: &Cluster, database: &Database) -> Self {
        let names = listen(database, &users()).await.unwrap();
        Self { names, client: cluster.connect().await }
    }

    pub async fn name(&self, id: i64) -> Name {
        self.names.try_get_or_load_async(&id, select(&self.client, id)).await.unwrap()
    }

    /// Loads the rows until the cache holds them.
    pub async fn hold(&self, ids: &[i64]) {
        for id in ids {
            let held = async || {
                self.name(*id).await;
                self.names.get(id).is_some()
            };
            eventually("the row is cached", held).await;
        }
    }

    /// The name as the cache serves it, once the bound has passed for every change so far.
    pub async fn name_after_the_bound(&self, id: i64) -> Name {
        tokio::time::sleep(BOUND).await;
        let mut served = None;
        let is_served = async || {
            self.name(id).await;
            served = self.names.get(&id);
            served.is_some()
        };
        eventually("the row is served", is_served).await;
        served.unwrap()
    }

    /// Returns once this replica has applied every change committed so far, by making one more.
    pub async fn catch_up(&self) {
        static MARKER: AtomicI64 = AtomicI64::new(-1);
        let id = MARKER.fetch_sub(1, Ordering::Relaxed);
        self.hold(&[id]).await;
        self.client.execute("INSERT INTO users VALUES ($1, 'marker')", &[&id]).await.unwrap();
        eventually("the marker arrives", async || self.names.get(&id).is_none()).await;
    }

    pub async fn wait_until_listening(&self, listening: bool) {
        let what = format!("listening is {listening}");
        eventually(&what, async || self.names.is_listening() == listening).await;
    }
}
