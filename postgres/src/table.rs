//! A cached table, and the triggers that announce its changes.
//!
//! Triggers outlive the program that installed them, so the channel's name and the payloads are a
//! protocol between versions of this crate: `=` and a key, or `*` for every key.

use std::fmt;

use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::database::closed;
use crate::quote::{dollar_quoted, identifier};
use crate::{Database, Error, ErrorKind};

/// PostgreSQL refuses a payload of 8,000 bytes or more, and one byte is the `=`.
const LONGEST_KEY: usize = 7_998;

/// The versions of the catalog rows of a table, its partitions and their triggers, or NULL unless
/// each has the trigger. No trigger fires when a partition is truncated or detached, a column is
/// rewritten, or the trigger is off for a moment, but each of those changes a version.
const DEFINITION: &str = "
    WITH RECURSIVE tree (oid) AS (
        SELECT to_regclass($1)::oid
        UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = tree.oid
    )
    SELECT CASE WHEN count(t.oid) = count(*)
        THEN string_agg(concat_ws(':', c.oid, c.xmin, t.oid, t.xmin), ',' ORDER BY c.oid) END
    FROM tree JOIN pg_catalog.pg_class c USING (oid)
    LEFT JOIN pg_catalog.pg_trigger t ON tgrelid = c.oid AND tgname = $2 AND tgenabled = 'A'";

/// A table, and the column whose values are a cache's keys.
///
/// Names are taken exactly as written, as if in double quotes. The key need not be unique: the
/// cached value may be all the rows that share it.
///
/// ```
/// let table = farsight_postgres::Table::new("users", "id").in_schema("shop");
/// assert!(table.install_sql().contains(r#"ON "shop"."users""#));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    schema: Option<String>,
    name: String,
    key_column: String,
}

impl Table {
    /// A table that the connection's `search_path` finds.
    pub fn new(name: impl Into<String>, key_column: impl Into<String>) -> Self {
        Self { schema: None, name: name.into(), key_column: key_column.into() }
    }

    /// Names the table's schema. Whoever installs and whoever listens must both do so, or neither.
    #[must_use]
    pub fn in_schema(self, schema: impl Into<String>) -> Self {
        Self { schema: Some(schema.into()), ..self }
    }

    /// Runs [`install_sql`](Self::install_sql), unless the trigger is in place already. Every replica
    /// may call this as it starts.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached, the table or column does not exist, or the user does not own
    /// the table. Tables that inherit from this one, other than partitions, give
    /// [`ErrorKind::NoTrigger`].
    pub async fn install(&self, database: &Database) -> Result<(), Error> {
        let (client, connection) = database.connect().await?;
        let install = async {
            if self.definition(&client).await.is_err() {
                let what = format!("cannot install the trigger on {self}");
                client.batch_execute(&self.install_sql()).await.map_err(Error::database(&what))?;
            }
            self.definition(&client).await.map(drop)
        };
        tokio::select! {
            outcome = install => outcome,
            outcome = connection => Err(closed(outcome)),
        }
    }

    /// One statement, for a migration, that creates or replaces the triggers and their function.
    ///
    /// The function names the key column, so uninstall before renaming or dropping that column.
    pub fn install_sql(&self) -> String {
        let (channel, column) = (self.channel(), identifier(&self.key_column));
        let function = self.qualified(&channel);
        let body = dollar_quoted(&format!(
            "  BEGIN
    IF TG_OP = 'TRUNCATE' THEN
      PERFORM pg_notify('{channel}', '*');
    ELSE
      PERFORM pg_notify('{channel}',
        CASE WHEN octet_length(key) <= {LONGEST_KEY} THEN '=' || key ELSE '*' END)
      FROM (VALUES (OLD.{column}::text), (NEW.{column}::text)) AS changed (key)
      WHERE key IS NOT NULL;
    END IF;
    RETURN NULL;
  END"
        ));
        // The lock makes concurrent installs take turns. The query fails now if the column is
        // missing, which the function would notice only at the next write. ALWAYS covers writes by
        // logical replication.
        block(&format!(
            "  LOCK TABLE {self} IN SHARE ROW EXCLUSIVE MODE;
  PERFORM cached.{column} FROM {self} AS cached LIMIT 0;
  CREATE OR REPLACE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql AS {body};
  CREATE OR REPLACE TRIGGER {channel} AFTER INSERT OR UPDATE OR DELETE ON {self}
    FOR EACH ROW EXECUTE FUNCTION {function}();
  CREATE OR REPLACE TRIGGER {channel}_truncate AFTER TRUNCATE ON {self}
    FOR EACH STATEMENT EXECUTE FUNCTION {function}();
  ALTER TABLE {self} ENABLE ALWAYS TRIGGER {channel},
    ENABLE ALWAYS TRIGGER {channel}_truncate;"
        ))
    }

    /// One statement that removes the triggers and their function. Replicas that still listen stop
    /// serving cached rows.
    pub fn uninstall_sql(&self) -> String {
        format!("DROP FUNCTION IF EXISTS {}() CASCADE;", self.qualified(&self.channel()))
    }

    /// Also the name of the function and the row trigger. It is a hash (FNV-1a) because PostgreSQL
    /// cuts names to 63 bytes.
    pub(crate) fn channel(&self) -> String {
        let hash = format!("{self}.{}", identifier(&self.key_column))
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
                (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
            });
        format!("farsight_{hash:016x}")
    }

    /// Text that changes whenever rows may have changed unannounced.
    pub(crate) async fn definition(&self, client: &Client) -> Result<String, Error> {
        let (name, trigger) = (self.to_string(), self.channel());
        let failed = Error::database("cannot look up the trigger");
        let rows = client
            .query_typed(DEFINITION, &[(&name, Type::TEXT), (&trigger, Type::TEXT)])
            .await
            .map_err(failed)?;
        rows.first().and_then(|row| row.try_get(0).ok()).ok_or_else(|| {
            let message = format!(
                "{self} does not exist, or it or a table that inherits from it lacks the trigger \
                 {trigger}, enabled ALWAYS: see Table::install"
            );
            Error::new(ErrorKind::NoTrigger, message)
        })
    }

    fn qualified(&self, name: &str) -> String {
        match &self.schema {
            Some(schema) => format!("{}.{}", identifier(schema), identifier(name)),
            None => identifier(name),
        }
    }
}

fn block(statements: &str) -> String {
    format!("DO {};", dollar_quoted(&format!("BEGIN\n{statements}\nEND")))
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
        assert_ne!(users.channel(), users.clone().in_schema("shop").channel());
    }
}
