//! A price service on tokio. It returns its own error type with `?`, keeps "not found" out of the
//! cache, refreshes in the background, and lets a slow query finish after its caller has given up.
//!
//! `cargo run --example async_service`. The part to copy is `Prices`.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use farsight::{Cache, Claim, Lookup};
use tokio::task::JoinHandle;
use tokio::time::{Instant, error::Elapsed, sleep, timeout};

const REQUEST_TIMEOUT: Duration = Duration::from_millis(200);
const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
const REFRESH_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, PartialEq)]
enum Error {
    NotFound,
    TimedOut,
    Database(io::ErrorKind),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Database(error.kind())
    }
}

impl From<Elapsed> for Error {
    fn from(_: Elapsed) -> Self {
        Self::TimedOut
    }
}

struct Prices {
    cache: Cache<String, u32>,
    database: Database,
}

impl Prices {
    fn new(database: Database) -> Self {
        let start = Instant::now();
        let cache = Cache::builder(10_000)
            .time_to_live(Duration::from_secs(600))
            .refresh_after(REFRESH_AFTER)
            .refresh_retry_after(Duration::from_secs(10))
            .clock_fn(move || start.elapsed()) // Needed only to follow tokio's paused time.
            .build();
        Self { cache, database }
    }

    async fn price(&self, product: &str) -> Result<u32, Error> {
        let price = async {
            match self.cache.get_or_claim_async(product, |_| true).await {
                Lookup::Hit(price) => Ok(price),
                Lookup::Miss(claim) => self.load(claim).await.expect("a load does not panic"),
                Lookup::Stale(price, claim) => {
                    self.load(claim);
                    Ok(price)
                }
            }
        };
        timeout(REQUEST_TIMEOUT, price).await?
    }

    /// Loads in a task of its own, which goes on if nobody waits for it.
    fn load(&self, claim: Claim<'_, String, u32>) -> JoinHandle<Result<u32, Error>> {
        let (claim, database) = (claim.detach(), self.database.clone());
        tokio::spawn(async move {
            // A query that hung would hold its key for good. An error drops the claim: an old
            // price stays, and a caller who waits takes over.
            let Some(price) = timeout(QUERY_TIMEOUT, database.select(claim.key())).await?? else {
                claim.remove();
                return Err(Error::NotFound);
            };
            Ok(claim.insert(price))
        })
    }
}

/// Stands in for a pool of connections.
#[derive(Clone, Default)]
struct Database(Arc<Mutex<Server>>);

#[derive(Default)]
struct Server {
    prices: HashMap<&'static str, u32>,
    latency: Duration,
    is_down: bool,
    queries: u32,
}

impl Database {
    fn server(&self) -> MutexGuard<'_, Server> {
        self.0.lock().expect("no holder panics")
    }

    async fn select(&self, product: &str) -> io::Result<Option<u32>> {
        let latency = self.server().latency;
        sleep(latency).await;
        let mut server = self.server();
        server.queries += 1;
        if server.is_down {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        Ok(server.prices.get(product).copied())
    }
}

/// Time is paused, so that the minutes pass at once.
#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let database = Database::default();
    let prices = Prices::new(database.clone());
    let ask = async |story: &str, product: &str, expected: Result<u32, Error>, queries: u32| {
        let (start, before) = (Instant::now(), database.server().queries);
        let price = prices.price(product).await;
        println!("{story:<46} {product:<7} {:>3} ms  {price:?}", start.elapsed().as_millis());
        sleep(Duration::from_secs(2)).await;
        assert_eq!((price, database.server().queries - before), (expected, queries));
    };

    database.server().prices.extend([("tea", 300), ("coffee", 400)]);
    database.server().latency = Duration::from_millis(20);
    ask("A miss waits for its query", "tea", Ok(300), 1).await;
    ask("A hit makes none", "tea", Ok(300), 0).await;
    ask("An unknown product is not kept", "cocoa", Err(Error::NotFound), 1).await;
    assert!(!prices.cache.contains_key("cocoa"));

    database.server().latency = Duration::from_secs(1);
    ask("A slow query outlives its caller", "coffee", Err(Error::TimedOut), 1).await;
    ask("and serves the next", "coffee", Ok(400), 0).await;

    database.server().prices = HashMap::from([("tea", 350)]);
    sleep(REFRESH_AFTER).await;
    ask("An old price is served while it is refreshed", "tea", Ok(300), 1).await;
    ask("and then the new one", "tea", Ok(350), 0).await;
    ask("A refresh that finds no row", "coffee", Ok(400), 1).await;
    assert!(!prices.cache.contains_key("coffee"));

    database.server().latency = Duration::from_millis(20);
    ask("drops the old price", "coffee", Err(Error::NotFound), 1).await;

    database.server().is_down = true;
    sleep(REFRESH_AFTER).await;
    let refused = Error::Database(io::ErrorKind::ConnectionRefused);
    ask("With the database down, a miss fails", "cocoa", Err(refused), 1).await;
    ask("a failed refresh keeps the old price", "tea", Ok(350), 1).await;
    ask("and is not tried again at once", "tea", Ok(350), 0).await;
}

#[test]
fn the_service_answers_as_told() {
    main();
}
