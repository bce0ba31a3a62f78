//! Notices that a server is no longer where the writes go.
//!
//! In a planned cut-over the old primary is made read-only, and stays up. `NOTIFY` still works
//! there, so heartbeats alone would go on vouching for rows that now change elsewhere.

use tokio_postgres::{Client, Statement};

use crate::{Error, ErrorKind};

const CANNOT_ASK: &str = "cannot tell whether the server takes writes";

/// Whether the server or database is read-only, and whether this role or session is. `ALTER
/// DATABASE` and `ALTER ROLE` reach only new sessions, so their settings are read from the catalog.
const READ_ONLY: &str = "
    WITH defaults AS (
      SELECT DISTINCT ON (setrole) setrole <> 0 AS of_role, split_part(setting, '=', 2)::bool AS value
      FROM pg_catalog.pg_db_role_setting, unnest(setconfig) AS setting
      WHERE setting LIKE 'default_transaction_read_only=%'
        AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = session_user))
        AND setdatabase IN (0,
          (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()))
      ORDER BY setrole, setdatabase DESC)
    SELECT pg_is_in_recovery()
        OR database IS TRUE AND role IS NOT FALSE
        OR CASE WHEN session THEN (
          SELECT source NOT IN ('user', 'database user', 'client', 'session')
          FROM pg_catalog.pg_settings WHERE name = 'default_transaction_read_only') ELSE false END,
      session OR role IS TRUE
    FROM (SELECT current_setting('transaction_read_only')::bool AS session,
      (SELECT value FROM defaults WHERE of_role) AS role,
      (SELECT value FROM defaults WHERE NOT of_role) AS database) AS read_only";

pub(crate) struct PrimaryQuery(Statement);

/// Whether a listener's role was read-only when it first connected. If so, that is how the role is
/// meant to be, and no sign of a cut-over.
#[derive(Default)]
pub(crate) struct FirstSeen(Option<bool>);

impl PrimaryQuery {
    pub(crate) async fn prepare(client: &Client) -> Result<Self, Error> {
        client.prepare(READ_ONLY).await.map(Self).map_err(Error::database(CANNOT_ASK))
    }

    pub(crate) async fn check(&self, client: &Client, first: &mut FirstSeen) -> Result<(), Error> {
        let row = client.query_one(&self.0, &[]).await.map_err(Error::database(CANNOT_ASK))?;
        let (server, role): (bool, bool) = (row.get(0), row.get(1));
        if !server && (!role || *first.0.get_or_insert(role)) {
            first.0 = Some(role);
            return Ok(());
        }
        let message = "the server is read-only, so its rows may be changing on another: connect to \
                       the primary, with default_transaction_read_only off";
        Err(Error::new(ErrorKind::Database, message))
    }
}
