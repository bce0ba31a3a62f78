//! The task that applies notifications to a cache, and renews its lease by heartbeats.
//!
//! Why nothing stale survives a gap in listening: the lease is granted only after `LISTEN` has
//! taken effect and the cache has then been cleared. `clear` also keeps running loads from being
//! stored, so whatever the cache holds later was read while changes were being heard. A change that
//! commits after such a read is announced, and `remove` drops the value or spoils the running load.

use std::convert::Infallible;
use std::future::poll_fn;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, sleep_until, timeout_at};
use tokio_postgres::{AsyncMessage, Client};

use crate::database::{Connection, closed};
use crate::lease::Lease;
use crate::{Database, Error, ErrorKind, Table};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// The listening connection sends nothing, which the server must not take for idleness.
const STAY_CONNECTED: &str = "SET idle_session_timeout = 0";

/// The cache, without its types.
pub(crate) trait Invalidate: Send + Sync {
    /// Drops the key that the column spells so.
    fn key(&self, text: &str);
    fn everything(&self);
}

pub(crate) struct Listener {
    pub(crate) database: Database,
    pub(crate) table: Table,
    pub(crate) cache: Box<dyn Invalidate>,
    pub(crate) lease: Arc<Lease>,
}

/// One pair of connections.
struct Session<'a> {
    listener: &'a Listener,
    /// Unique to this session, which has one heartbeat under way at a time.
    heartbeat_channel: String,
    heartbeat_arrived: Notify,
}

impl Listener {
    /// Listens until dropped. Reports how the first attempt went, and gives up if that one fails.
    pub(crate) async fn run(self, started: oneshot::Sender<Result<(), Error>>) {
        let mut started = Some(started);
        let mut retry = FIRST_RETRY;
        loop {
            let on_listening = || {
                log::info!("listening for changes to {}", self.table);
                retry = FIRST_RETRY;
                started.take().map(|started| started.send(Ok(())));
            };
            let Err(error) = self.listen(on_listening).await;
            self.lease.revoke();
            if let Some(started) = started {
                let _ = started.send(Err(error));
                return;
            }
            log::warn!("serving no cached rows of {}: {error}", self.table);
            // Replicas that lost the server together should not all come back at one instant.
            sleep(retry.mul_f64(0.5 + (random() % 512) as f64 / 1024.0)).await;
            retry = LONGEST_RETRY.min(retry * 2);
        }
    }

    async fn listen(&self, on_listening: impl FnOnce()) -> Result<Infallible, Error> {
        // Heartbeats come from a second connection, as real changes do. A pooler in transaction
        // mode would hand a connection its own notification, while dropping everyone else's.
        let ((receiver, incoming), (sender, outgoing)) =
            tokio::try_join!(self.database.connect(), self.database.connect())?;
        let session = Session {
            listener: self,
            heartbeat_channel: format!("farsight_heartbeat_{:016x}", random()),
            heartbeat_arrived: Notify::new(),
        };
        let subscribe_and_beat = async {
            let (changes, heartbeats) = (self.table.channel(), &session.heartbeat_channel);
            let subscribe = format!("{STAY_CONNECTED}; LISTEN {changes}; LISTEN {heartbeats}");
            self.database.step("cannot listen", receiver.batch_execute(&subscribe)).await?;
            session.keep_lease(&sender, on_listening).await
        };
        tokio::select! {
            outcome = session.receive(incoming) => Err(closed(outcome)),
            outcome = outgoing => Err(closed(outcome)),
            outcome = subscribe_and_beat => outcome,
        }
    }
}

/// Covers a panic in the user's code and a runtime that shuts down.
impl Drop for Listener {
    fn drop(&mut self) {
        self.lease.revoke();
    }
}

impl Session<'_> {
    /// Applies notifications in order, until the connection ends.
    async fn receive(&self, mut connection: Connection) -> Result<(), tokio_postgres::Error> {
        while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
            let AsyncMessage::Notification(notification) = message? else { continue };
            if notification.channel() == self.heartbeat_channel {
                self.heartbeat_arrived.notify_one();
            } else if let Some(key) = notification.payload().strip_prefix('=') {
                self.listener.cache.key(key);
            } else {
                self.listener.cache.everything();
            }
        }
        Ok(())
    }

    async fn keep_lease(
        &self,
        sender: &Client,
        on_listening: impl FnOnce(),
    ) -> Result<Infallible, Error> {
        let Listener { database, cache, lease, .. } = self.listener;
        let bound = database.max_staleness;
        let mut on_listening = Some(on_listening);
        let mut known_definition = None;
        loop {
            let sent = Instant::now();
            let beat = timeout_at((sent + bound).into(), self.heartbeat(sender)).await;
            let definition = Some(beat.map_err(|_| no_heartbeat(bound))??);
            if definition != known_definition {
                cache.everything();
                known_definition = definition;
            }
            lease.extend(sent + bound);
            if let Some(on_listening) = on_listening.take() {
                on_listening();
            }
            sleep_until((sent + bound / 3).into()).await;
        }
    }

    /// Returns the table's definition once every change committed before this call is applied.
    async fn heartbeat(&self, sender: &Client) -> Result<String, Error> {
        let definition = self.listener.table.definition(sender).await?;
        let notify = format!("NOTIFY {}", self.heartbeat_channel);
        sender.batch_execute(&notify).await.map_err(Error::database("cannot send a heartbeat"))?;
        self.heartbeat_arrived.notified().await;
        Ok(definition)
    }
}

fn no_heartbeat(bound: Duration) -> Error {
    let message = format!(
        "no heartbeat came back within {bound:?}: the server or the network has stalled, or a \
         pooler in transaction mode is dropping notifications"
    );
    Error::new(ErrorKind::NoHeartbeat, message)
}

fn random() -> u64 {
    RandomState::new().hash_one(())
}
