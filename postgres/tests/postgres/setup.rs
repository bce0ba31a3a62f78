//! Installing the trigger, and connecting through TLS and poolers.

use std::process::{Child, Stdio};
use std::time::Duration;

use farsight::Cache;
use farsight_postgres::{CoherentCache, Database, Error, ErrorKind, Table};
use tokio::net::TcpStream;

use crate::cluster::{Cluster, free_port, run};
use crate::eventually;
use crate::replica::{Replica, cluster_with_users, users};

async fn listen(database: &Database, table: &Table) -> Result<CoherentCache<i64, ()>, Error> {
    CoherentCache::listen(Cache::new(10), database, table).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn odd_names_stay_names() {
    let cluster = Cluster::start();
    cluster
        .sql(
            r#"CREATE SCHEMA "My.Shop";
               CREATE TABLE "My.Shop"."a""; --'\ $farsight$" ("$farsight_$ ""Id" bigint)"#,
        )
        .await;
    let table = Table::new(r#"a"; --'\ $farsight$"#, r#"$farsight_$ "Id"#).in_schema("My.Shop");
    cluster.sql_blocking(&table.install_sql());

    let rows = listen(&cluster.database(), &table).await.unwrap();
    rows.try_get_or_load(&1, || Ok::<_, Error>(())).unwrap();
    assert!(rows.get(&1).is_some());
    cluster.sql(&format!("INSERT INTO {table} VALUES (1)")).await;
    eventually("the row is dropped", async || rows.get(&1).is_none()).await;

    cluster.sql_blocking(&table.uninstall_sql());
    assert_eq!(cluster.count("pg_trigger").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_mistake_is_named_and_installs_nothing() {
    let cluster = Cluster::start();
    let database = cluster.database();
    cluster.sql("CREATE TABLE users (id bigint)").await;
    for (table, cause) in [
        (Table::new("Users", "id"), r#"relation "Users" does not exist"#),
        (Table::new("users", "uid"), "uid does not exist"),
    ] {
        let message = table.install(&database).await.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(cluster.count("pg_trigger").await, 0);
    assert_eq!(listen(&database, &users()).await.unwrap_err().kind(), ErrorKind::NoTrigger);

    cluster.sql("CREATE TABLE admins () INHERITS (users)").await;
    assert_eq!(users().install(&database).await.unwrap_err().kind(), ErrorKind::NoTrigger);

    cluster.stop();
    assert_eq!(listen(&database, &users()).await.unwrap_err().kind(), ErrorKind::Database);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn without_its_trigger_the_cache_is_off_until_replicas_install_it_again() {
    let cluster = cluster_with_users().await;
    let database = cluster.database().max_staleness(Duration::from_millis(900));
    let (replica, table) = (Replica::listening_to(&cluster, &database).await, users());
    replica.hold(&[1]).await;

    cluster.sql(&format!("{} UPDATE users SET name = 'new'", table.uninstall_sql())).await;
    replica.wait_until_listening(false).await;
    let install = || table.install(&database);
    tokio::try_join!(install(), install(), install()).unwrap();
    replica.wait_until_listening(true).await;
    assert_eq!(replica.name(1).await.unwrap(), "new");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and openssl"]
async fn tls_is_verified_when_required() {
    let cluster = cluster_with_users().await;
    let require = Database::new(&format!("{}?sslmode=require", cluster.url())).unwrap();
    assert!(listen(&require, &users()).await.is_err(), "the server has no TLS yet");

    for name in ["server", "other"] {
        let options = format!(
            "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} \
             -addext subjectAltName=IP:127.0.0.1 -keyout data/{name}.key -out data/{name}.crt"
        );
        run(cluster.command("openssl").args(options.split(' ')));
    }
    cluster.stop();
    cluster.resume("-c ssl=on");
    let trusting = |url: &str, name: &str| {
        let pem = cluster.read(&format!("data/{name}.crt"));
        Database::new(url).unwrap().root_certificates(pem.as_bytes()).unwrap()
    };

    let url = cluster.url();
    let by_another_name = url.replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1";
    for refused in [require, trusting(&url, "other"), trusting(&by_another_name, "server")] {
        let message = listen(&refused, &users()).await.unwrap_err().to_string();
        assert!(message.contains("TLS handshake"), "{message}");
    }
    let verified = Replica::listening_to(&cluster, &trusting(&url, "server")).await;
    let preferred = Replica::start(&cluster).await;
    assert_eq!(cluster.count("pg_stat_ssl WHERE ssl").await, 4);
    verified.catch_up().await;
    preferred.catch_up().await;
}

struct Pooler(Child);

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

async fn pooler(cluster: &Cluster, mode: &str) -> (Pooler, Database) {
    let port = free_port();
    cluster.write("pooler-users", &format!("\"postgres\" \"{}\"\n", cluster.password));
    let settings = format!(
        "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
         listen_port = {port}\nunix_socket_dir =\nauth_file = pooler-users\npool_mode = {mode}\n",
        cluster.port
    );
    cluster.write("pooler.ini", &settings);
    let mut command = cluster.command("pgbouncer");
    // Debian puts it in sbin, which ordinary users lack.
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    let child = command.arg("pooler.ini").stderr(Stdio::null()).spawn();
    let pooler = Pooler(child.expect("install pgbouncer"));
    eventually("it is up", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok()).await;
    (pooler, Database::new(&cluster.url_through(port)).unwrap())
}

#[tokio::test]
#[ignore = "needs PostgreSQL and pgbouncer"]
async fn a_session_pooler_works_and_a_transaction_pooler_is_refused() {
    let cluster = cluster_with_users().await;
    let (_pooler, database) = pooler(&cluster, "session").await;
    Replica::listening_to(&cluster, &database).await.catch_up().await;

    let (_pooler, database) = pooler(&cluster, "transaction").await;
    let database = database.max_staleness(Duration::from_secs(1));
    assert_eq!(listen(&database, &users()).await.unwrap_err().kind(), ErrorKind::NoHeartbeat);
}
