//! Keys of each type, however readers and writers spell them.

use std::convert::Infallible;
use std::fmt::Debug;
use std::hash::Hash;
use std::net::IpAddr;

use farsight::Cache;
use farsight_postgres::{CoherentCache, Database, ErrorKind, Table};

use crate::cluster::Cluster;
use crate::eventually;
use crate::replica::{hold, listen};

const ODD_WRITER: &str = "SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'German';
    SET IntervalStyle = 'iso_8601'; SET bytea_output = 'escape'; SET extra_float_digits = -3";

#[derive(Debug, PartialEq)]
enum Dropped {
    TheKey,
    Everything,
}

/// Inserts `value` in a new table while `key` is cached, and waits for `key` to be dropped.
async fn insert<K>(
    (cluster, database): (&Cluster, &Database),
    (column_type, value): (&str, &str),
    [key, bystander]: [&str; 2],
    parse: fn(&str) -> Option<K>,
) -> Dropped
where
    K: Hash + Eq + Clone + Debug + Send + Sync + 'static,
{
    cluster
        .sql(&format!("DROP TABLE IF EXISTS keyed; CREATE TABLE keyed (key {column_type})"))
        .await;
    let table = Table::new("keyed", "key");
    table.install(database).await.unwrap();
    let rows =
        CoherentCache::listen_with(Cache::new(9), database, &table, move |[it]: [&str; 1]| {
            parse(it)
        });
    let rows = rows.await.unwrap();
    let [key, bystander] = [key, bystander].map(|text| parse(text).unwrap());
    hold(&rows, &key).await;
    hold(&rows, &bystander).await;
    cluster.sql(&format!("{ODD_WRITER}; INSERT INTO keyed VALUES ('{value}')")).await;
    let what = format!("{key:?} is dropped for the {column_type} {value}");
    eventually(&what, async || rows.get(&key).is_none()).await;
    assert!(rows.is_listening());
    if rows.get(&bystander).is_some() { Dropped::TheKey } else { Dropped::Everything }
}

fn text(text: &str) -> Option<String> {
    Some(text.to_owned())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_type_drops_its_key_alone_whatever_the_writers_settings() {
    let cluster = Cluster::start();
    cluster
        .sql(
            "CREATE DOMAIN code AS char(5); CREATE DOMAIN moment AS timestamptz;
        CREATE TYPE mood AS ENUM ('calm')",
        )
        .await;
    let server = (&cluster, &cluster.database());
    let noon = "2024-03-01 12:00:00.5+00";
    for (column_type, value, key) in [
        ("char(5)", "é", "é    "),
        ("char(5)", "ab", "ab"),
        ("code", "ab", "ab   "),
        ("timestamptz", noon, noon),
        ("moment", noon, "2024-03-01T12:00:00.5Z"),
        ("timestamptz", noon, "2024-03-01T12:00:00.5+00:00"),
        ("timestamp", "2024-03-01 12:00", "2024-03-01T12:00:00"),
        ("date", "2024-03-01", "2024-03-01"),
        ("daterange", "[2024-03-01,)", "[2024-03-01,)"),
        ("interval", "36 hours", "36:00:00"),
        ("bytea", "ab", r"\x6162"),
        ("float8", "0.30000000000000004", "0.30000000000000004"),
        ("numeric(5, 2)", "1.5", "1.5"),
        ("numeric(5, 2)", "1.5", "1.50"),
        ("inet", "10.0.0.1", "10.0.0.1/32"),
        ("boolean", "t", "true"),
        ("mood", "calm", "calm"),
    ] {
        let dropped = insert(server, (column_type, value), [key, "other"], text).await;
        assert_eq!(dropped, Dropped::TheKey, "{column_type} as {key}");
    }
    for address in ["10.0.0.1", "2001:db8::1"] {
        let parse = |text: &str| text.parse::<IpAddr>().ok();
        let dropped = insert(server, ("inet", address), [address, "10.0.0.2"], parse).await;
        assert_eq!(dropped, Dropped::TheKey, "{address}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn spellings_that_cannot_be_listed_empty_the_cache_unless_the_key_type_unites_them() {
    let cluster = Cluster::start();
    cluster
        .sql(
            "CREATE EXTENSION citext;
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        ALTER DATABASE postgres SET TimeZone = 'Europe/London'",
        )
        .await;
    let server = (&cluster, &cluster.database());
    let summer = ("timestamptz", "2024-07-01 12:00+00");
    for (column, key) in [
        (("citext", "Ada"), "aDa"),
        (("citext", "ada"), "ADA"),
        (("text COLLATE loose", "cafe"), "café"),
        (("bpchar", "a  "), "a  "),
        (("money", "1"), "1,00 €"),
        (summer, "2024-07-01 13:00:00+01"),
    ] {
        assert_eq!(
            insert(server, column, [key, "other"], text).await,
            Dropped::Everything,
            "{key}"
        );
    }

    let folded = |text: &str| Some(text.to_lowercase());
    assert_eq!(insert(server, ("citext", "Ada"), ["aDa", "Bo"], folded).await, Dropped::TheKey);
    let utc = |text: &str| text.strip_suffix('Z').map(str::to_owned);
    let keys = ["2024-07-01T12:00:00Z", "2024-07-01T13:00:00Z"];
    assert_eq!(insert(server, summer, keys, utc).await, Dropped::TheKey);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_composite_key_is_dropped_alone() {
    let cluster = Cluster::start();
    cluster.sql("CREATE TABLE members (team int, login text, code char(3))").await;
    let (database, table) =
        (cluster.database(), Table::composite("members", ["team", "login", "code"]));
    table.install(&database).await.unwrap();
    let error = listen::<String, ()>(&database, &table).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Config && error.to_string().contains("[&str; 3]"),
        "{error}"
    );

    let parse = |[team, login, code]: [&str; 3]| {
        Some((team.parse::<i32>().ok()?, login.to_owned(), code.to_owned()))
    };
    let members =
        CoherentCache::listen_with(Cache::new(9), &database, &table, parse).await.unwrap();
    let key = |team, login: &str| (team, login.to_owned(), ",  ".to_owned());
    let (writer, bystander) = (cluster.connect().await, key(1, "a"));
    hold(&members, &bystander).await;
    for (write, keys) in [
        ("INSERT INTO members VALUES (1, NULL, ','), (1, 'a,%2C', ',')", vec![key(1, "a,%2C")]),
        ("UPDATE members SET team = 2, login = ''", vec![key(1, "a,%2C"), key(2, "")]),
        ("ALTER TABLE members ALTER team TYPE bigint; DELETE FROM members", vec![key(2, "")]),
    ] {
        for key in &keys {
            hold(&members, key).await;
        }
        writer.batch_execute(write).await.unwrap();
        eventually(write, async || keys.iter().all(|key| members.get(key).is_none())).await;
        assert!(members.get(&bystander).is_some(), "{write}");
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
