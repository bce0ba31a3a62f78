//! One pair of connections: one receives notifications, and the other sends heartbeats.
//!
//! Heartbeats come from a second connection, as real changes do. A pooler in transaction mode would
//! hand a connection its own notification, while dropping everyone else's.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::pin::pin;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::time::{timeout, timeout_at};
use tokio_postgres::Client;

use super::member::{Known, Member};
use super::primary::PrimaryQuery;
use super::{FIRST_RETRY, LONGEST_RETRY, Task, admit, random};
use crate::catalog::{self, DefinitionQuery};
use crate::connect::Connection;
use crate::{Error, ErrorKind};

/// Each side gives the other up after the staleness bound, within these limits. The lower one is so
/// that a lost packet does not end a session.
const SHORTEST_SILENCE: Duration = Duration::from_secs(2);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

/// Listens until the connections fail.
pub(super) async fn listen(task: &mut Task) -> Result<Infallible, Error> {
    let Task { connector, bound, newcomers, members, first_seen, retry } = task;
    let ((receiver, incoming), (sender, outgoing)) =
        tokio::try_join!(connector.connect(), connector.connect())?;
    let mut wire = Wire {
        incoming,
        outgoing,
        heartbeat_channel: format!("farsight_heartbeat_{:016x}", random()),
        heartbeat_arrived: false,
    };
    let patience = (*bound).clamp(SHORTEST_SILENCE, LONGEST_SILENCE);
    in_time(patience.min(*bound), wire.first_heartbeat(&receiver, &sender)).await?;
    let set_up = async { wire.during(&mut [], set_up(&receiver, &sender, patience)).await? };
    let queries = in_time(patience, set_up).await?;
    let mut session = Session { receiver, sender, wire, queries, channels: BTreeSet::new() };
    loop {
        members.retain(Member::is_active);
        let sent = Instant::now();
        let beat = async {
            session.follow(members).await?;
            let Session { sender, wire, queries, .. } = &mut session;
            wire.during(members, queries.primary.check(sender, first_seen)).await??;
            session.renew_leases(members, sent + *bound).await
        };
        in_time(patience, beat).await?;
        *retry = FIRST_RETRY;

        let all_known = members.iter().all(|member| member.definition().is_some());
        let interval = if all_known { *bound / 3 } else { LONGEST_RETRY.min(*bound / 3) };
        let mut joined = Vec::new();
        let pause = timeout_at((sent + interval).into(), admit(newcomers, &mut joined));
        let paused = session.wire.during(members, pause).await;
        members.append(&mut joined);
        let _ = paused?;
    }
}

struct Session {
    receiver: Client,
    sender: Client,
    wire: Wire,
    queries: Queries,
    /// The tables' channels that `receiver` listens on.
    channels: BTreeSet<String>,
}

struct Queries {
    primary: PrimaryQuery,
    definition: DefinitionQuery,
}

impl Session {
    /// Listens on the members' channels, and on no others.
    async fn follow(&mut self, members: &mut [Member]) -> Result<(), Error> {
        let wanted: BTreeSet<_> = members.iter().map(|member| member.channel.clone()).collect();
        let added = wanted.difference(&self.channels).map(|channel| format!("LISTEN {channel};"));
        let gone = self.channels.difference(&wanted).map(|channel| format!("UNLISTEN {channel};"));
        let statements: String = added.chain(gone).collect();
        if !statements.is_empty() {
            self.wire.during(members, execute(&self.receiver, &statements)).await??;
            self.channels = wanted;
        }
        Ok(())
    }

    /// What is wrong with one table suspends only its own members.
    async fn renew_leases(&mut self, members: &mut [Member], until: Instant) -> Result<(), Error> {
        let (sender, query) = (&self.sender, &self.queries.definition);
        let look_up = |member: &Member| {
            let (table, known) = (member.table.clone(), member.definition().map(<[u8]>::to_vec));
            async move {
                let definition = query.read(sender, &table).await?;
                if known.as_ref() == Some(&definition) {
                    return Ok(None);
                }
                let columns = catalog::installed(sender, &table).await?.columns;
                Ok(Some(Known { definition, columns }))
            }
        };
        // Sent together, the queries take one round trip however many tables there are.
        let look_ups = join_all(members.iter().map(look_up).collect::<Vec<_>>());
        let findings = self.wire.during(members, look_ups).await?;
        self.wire.heartbeat(members, &self.sender).await?;
        for (member, finding) in members.iter_mut().zip(findings) {
            match finding {
                Ok(changed) => {
                    changed.into_iter().for_each(|known| member.restart(known));
                    member.extend_lease(until);
                }
                Err(error) => member.suspend(&error),
            }
        }
        Ok(())
    }
}

/// The connections' sockets, which work only while they are polled.
struct Wire {
    incoming: Connection,
    outgoing: Connection,
    /// Unique to this session, which has one heartbeat under way at a time.
    heartbeat_channel: String,
    heartbeat_arrived: bool,
}

impl Wire {
    /// Shows that the connections are sessions of their own. Before that, a setting or a prepared
    /// statement could land in a pooler's session that others use.
    async fn first_heartbeat(&mut self, receiver: &Client, sender: &Client) -> Result<(), Error> {
        let subscribe = format!("LISTEN {}", self.heartbeat_channel);
        self.during(&mut [], execute(receiver, &subscribe)).await??;
        self.heartbeat(&mut [], sender).await
    }

    /// Returns once every change committed before this call is applied.
    async fn heartbeat(&mut self, members: &mut [Member], sender: &Client) -> Result<(), Error> {
        self.heartbeat_arrived = false;
        let notify = format!("NOTIFY {}", self.heartbeat_channel);
        let sent = self.during(members, sender.batch_execute(&notify)).await?;
        sent.map_err(Error::database("cannot send a heartbeat"))?;
        while !self.heartbeat_arrived {
            self.receive(members).await?;
        }
        Ok(())
    }

    /// Applies notifications, in order, until `work` is done. Fails if a connection does.
    async fn during<T>(
        &mut self,
        members: &mut [Member],
        work: impl Future<Output = T>,
    ) -> Result<T, Error> {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                outcome = &mut work => return Ok(outcome),
                received = self.receive(members) => received?,
            }
        }
    }

    /// Applies one notification. If cancelled, it has taken none.
    async fn receive(&mut self, members: &mut [Member]) -> Result<(), Error> {
        let notification = tokio::select! {
            notification = self.incoming.notification() => notification?,
            error = self.outgoing.closed() => return Err(error),
        };
        self.heartbeat_arrived |= notification.channel() == self.heartbeat_channel;
        for member in members.iter_mut().filter(|it| it.channel == notification.channel()) {
            member.apply(notification.payload());
        }
        Ok(())
    }
}

async fn set_up(receiver: &Client, sender: &Client, patience: Duration) -> Result<Queries, Error> {
    // The server keeps notifications until every listener has taken them, and fails all writes that
    // notify once its queue is full. So it must drop a replica that has stopped reading.
    let settings = format!(
        "SET tcp_user_timeout = {}; SET tcp_keepalives_idle = 60; SET idle_session_timeout = 0",
        patience.as_millis()
    );
    let planning = "SET jit = off; SET plan_cache_mode = force_generic_plan";
    execute(receiver, &settings).await?;
    execute(sender, &format!("{settings}; {planning}")).await?;
    warn_if_never_dropped(sender).await;
    let primary = PrimaryQuery::prepare(sender).await?;
    Ok(Queries { primary, definition: DefinitionQuery::prepare(sender).await? })
}

async fn execute(client: &Client, statements: &str) -> Result<(), Error> {
    client.batch_execute(statements).await.map_err(Error::database("cannot listen"))
}

/// The setting reads as zero where it has no effect.
async fn warn_if_never_dropped(client: &Client) {
    let query = client.query_typed("SELECT WHERE current_setting('tcp_user_timeout') = '0'", &[]);
    if query.await.is_ok_and(|rows| !rows.is_empty()) {
        log::warn!(
            "the server has no tcp_user_timeout on this connection, as on a Unix socket: if this \
             process freezes, the notification queue can fill up and fail writes"
        );
    }
}

async fn in_time<T>(
    limit: Duration,
    step: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    timeout(limit, step).await.map_err(|_| {
        let message = format!(
            "no heartbeat came back within {limit:?}: the server or the network has stalled, or a \
             pooler in transaction mode is dropping notifications"
        );
        Error::new(ErrorKind::NoHeartbeat, message)
    })?
}
