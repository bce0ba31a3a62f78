//! A cached table.

use std::fmt;
use std::time::Duration;

use tokio_postgres::Client;

use crate::connect::within;
use crate::quote::identifier;
use crate::{Database, Error, ErrorKind, catalog, trigger};

/// The server stops waiting for locks well before this. It is for a server that has gone silent.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A table, and the column or columns whose values are a cache's keys.
///
/// Names are taken exactly as written, as if in double quotes. The key need not be unique: the
/// cached value may be all the rows that share it. A row with NULL in its key is under no key.
///
/// ```
/// let table = farsight_postgres::Table::new("users", "id").in_schema("shop");
/// assert!(table.install_sql().contains(r#"ON "shop"."users""#));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    schema: Option<String>,
    name: String,
    key_columns: Vec<String>,
}

impl Table {
    /// A table that the connection's `search_path` finds.
    pub fn new(name: impl Into<String>, key_column: impl Into<String>) -> Self {
        Self::composite(name, [key_column])
    }

    /// A table whose key is several columns, for [`listen_with`](crate::CoherentCache::listen_with).
    /// An empty array does not compile.
    pub fn composite<const N: usize>(
        name: impl Into<String>,
        key_columns: [impl Into<String>; N],
    ) -> Self {
        const { assert!(N > 0, "a key needs a column") };
        Self { schema: None, name: name.into(), key_columns: key_columns.map(Into::into).into() }
    }

    /// Names the table's schema. Whoever installs and whoever listens must both do so, or neither.
    #[must_use]
    pub fn in_schema(self, schema: impl Into<String>) -> Self {
        Self { schema: Some(schema.into()), ..self }
    }

    /// Runs [`install_sql`](Self::install_sql), unless the trigger is in place already. Every replica
    /// may call this as it starts.
    ///
    /// A trigger of an earlier version is upgraded, with no change left unannounced, also to
    /// replicas of that version. If the upgrade fails, it is logged and the old trigger stays in use.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached, the table or column does not exist, the user does not own
    /// the table, or an open transaction keeps it locked. Tables that inherit from this one, other
    /// than partitions, give [`ErrorKind::NoTrigger`]; see also [`ErrorKind::Unsupported`].
    pub async fn install(&self, database: &Database) -> Result<(), Error> {
        let (client, mut connection) = database.connector.connect().await?;
        let what = format!("cannot install the trigger on {self}");
        tokio::select! {
            outcome = within(INSTALL_TIMEOUT, &what, self.install_through(&client, &what)) => outcome,
            error = connection.closed() => Err(error),
        }
    }

    async fn install_through(&self, client: &Client, what: &str) -> Result<(), Error> {
        match catalog::installed(client, self).await {
            Ok(installed) if installed.is_current => return Ok(()),
            Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error),
            _ => {}
        }
        let outcome =
            client.batch_execute(&self.install_sql()).await.map_err(Error::database(what));
        // A failure matters only if it leaves no trigger: there may be an old one, or a rival's.
        match (catalog::installed(client, self).await, outcome) {
            (Ok(installed), Err(error)) if !installed.is_current => {
                log::warn!("keeping the trigger of an earlier version: {error}");
                Ok(())
            }
            (Ok(_), _) => Ok(()),
            (Err(_), Err(error)) | (Err(error), Ok(())) => Err(error),
        }
    }

    /// One statement, for a migration, that creates or replaces the triggers and their function.
    ///
    /// It must wait for open transactions that have written to the table. Other writers queue
    /// behind it, so it waits at most half a second for a lock before it lets them pass. It fails after about six seconds, naming the process
    /// in its way.
    pub fn install_sql(&self) -> String {
        trigger::install(self)
    }

    /// One statement that removes the triggers and their function. Replicas that still listen stop
    /// serving cached rows. It waits for locks as [`install_sql`](Self::install_sql) does.
    ///
    /// It finds the table outside the `search_path` too, and fails if it cannot tell which is meant.
    pub fn uninstall_sql(&self) -> String {
        trigger::uninstall(self)
    }

    pub(crate) fn key_columns(&self) -> &[String] {
        &self.key_columns
    }

    /// Also the name of the function and the row trigger. It is a hash (FNV-1a) because PostgreSQL
    /// cuts names to 63 bytes.
    pub(crate) fn channel(&self) -> String {
        let columns: Vec<_> = self.key_columns.iter().map(|column| identifier(column)).collect();
        let hash = format!("{self}.{}", columns.join(","))
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
                (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
            });
        format!("farsight_{hash:016x}")
    }

    pub(crate) fn qualified(&self, name: &str) -> String {
        match &self.schema {
            Some(schema) => format!("{}.{}", identifier(schema), identifier(name)),
            None => identifier(name),
        }
    }
}

/// The table's name, quoted for SQL.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.qualified(&self.name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_channel_is_stable_and_tells_tables_apart() {
        let users = Table::new("users", "id");
        assert_eq!(users.channel(), "farsight_17d3531eddbd85a0");
        assert_ne!(users.channel(), Table::new("users", "email").channel());
        assert_ne!(users.channel(), Table::composite("users", ["id", "email"]).channel());
        assert_ne!(users.channel(), users.clone().in_schema("shop").channel());
    }
}
