//! What the server's catalog says about a table. No query here locks the table.

use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row, Statement};

use crate::quote::literal;
use crate::spelling::{self, Column};
use crate::trigger::{VERSION, VERSION_MARK};
use crate::{Error, ErrorKind, Table};

const CANNOT_LOOK_UP: &str = "cannot look up the trigger";

/// The types that the type `t` is made of, be it a domain, an array, a composite or a range.
const PARTS_OF_TYPE: &str = "(
    VALUES (t.typbasetype), (t.typelem)
    UNION ALL SELECT atttypid FROM pg_catalog.pg_attribute
        WHERE attrelid = t.typrelid AND attnum > 0
    UNION ALL SELECT rngsubtype FROM pg_catalog.pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
) AS part (oid)";

/// The table that `name` names, its partitions, and the tables that inherit from it.
fn tree(name: &str) -> String {
    format!(
        "tree (oid) AS (
      SELECT to_regclass({name})::oid
      UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = tree.oid)"
    )
}

/// Reads text that changes whenever rows may have changed unannounced.
///
/// No trigger fires when a partition is truncated or detached, a column is rewritten or swapped for
/// another, an enum's label is renamed, a policy changes, or the trigger is off for a moment. But
/// each of those writes a new version of some catalog row, which `xmin` shows.
pub(crate) struct DefinitionQuery(Statement);

impl DefinitionQuery {
    pub(crate) async fn prepare(client: &Client) -> Result<Self, Error> {
        // A partition or policy that came and went between two readings leaves no row. It shows
        // only in the whole database's statistics, some seconds later.
        let query = format!(
            "WITH RECURSIVE {tree},
            types (oid) AS (
              SELECT reltype FROM pg_catalog.pg_class WHERE oid = to_regclass($1)
              UNION SELECT part.oid FROM types JOIN pg_catalog.pg_type t USING (oid),
                LATERAL {PARTS_OF_TYPE}),
            tables (oids) AS (SELECT ARRAY(SELECT oid FROM tree)),
            versions (version) AS (
              SELECT concat_ws(':', 'table', c.oid, c.xmin, n.xmin)
                FROM tables, pg_catalog.pg_class c, pg_catalog.pg_namespace n
                WHERE c.oid = ANY (oids) AND n.oid = relnamespace
              UNION ALL SELECT concat_ws(':', 'partition', inhrelid, i.xmin)
                FROM tables, pg_catalog.pg_inherits i WHERE inhrelid = ANY (oids)
              UNION ALL SELECT concat_ws(':', 'gone',
                  CASE WHEN relkind = 'p' OR relhassubclass
                    THEN pg_stat_get_tuples_deleted('pg_catalog.pg_inherits'::regclass) END,
                  CASE WHEN relrowsecurity
                    THEN pg_stat_get_tuples_deleted('pg_catalog.pg_policy'::regclass) END)
                FROM pg_catalog.pg_class WHERE oid = to_regclass($1)
              UNION ALL SELECT concat_ws(':', 'trigger', t.oid, t.xmin, f.xmin)
                FROM tables, pg_catalog.pg_trigger t, pg_catalog.pg_proc f
                WHERE tgrelid = ANY (oids) AND tgname = $2 AND f.oid = tgfoid
              UNION ALL SELECT concat_ws(':', 'column', attrelid, attnum, xmin)
                FROM pg_catalog.pg_attribute WHERE attnum > 0 AND attrelid = ANY (ARRAY(
                  SELECT typrelid FROM pg_catalog.pg_type
                  WHERE oid = ANY (ARRAY(SELECT oid FROM types))))
              UNION ALL SELECT concat_ws(':', 'expression', d.oid, d.xmin)
                FROM tables, pg_catalog.pg_attrdef d WHERE adrelid = ANY (oids)
              UNION ALL SELECT concat_ws(':', 'label', oid, xmin)
                FROM pg_catalog.pg_enum WHERE enumtypid = ANY (ARRAY(SELECT oid FROM types))
              UNION ALL SELECT concat_ws(':', 'policy', oid, xmin)
                FROM pg_catalog.pg_policy WHERE polrelid = to_regclass($1)
              UNION ALL SELECT array_to_string({respelled}, ':'))
            SELECT sha256(textsend(string_agg(version, ',' ORDER BY version COLLATE \"C\")))
            FROM versions",
            tree = tree("$1"),
            respelled = spelling::respelled_types(),
        );
        let statement = client.prepare_typed(&query, &[Type::TEXT, Type::NAME]).await;
        statement.map(Self).map_err(Error::database(CANNOT_LOOK_UP))
    }

    pub(crate) async fn read(&self, client: &Client, table: &Table) -> Result<Vec<u8>, Error> {
        let row = client.query_one(&self.0, &[&table.to_string(), &table.channel()]).await;
        row.and_then(|row| row.try_get(0)).map_err(Error::database(CANNOT_LOOK_UP))
    }
}

/// A query for the reason why no trigger can announce every change to the table. It may find none.
pub(crate) fn refusal(table: &Table) -> String {
    format!(
        "WITH RECURSIVE {tree}
    SELECT format('%s is not an ordinary or partitioned table, so its rows can change without a '
      'trigger firing: cache the tables behind it', oid::regclass)
    FROM tree JOIN pg_catalog.pg_class USING (oid) WHERE relkind NOT IN ('r', 'p')
    UNION ALL SELECT format('the key %I is a virtual generated column, which a trigger cannot '
      'read: make it STORED, or name its parts with Table::composite', attname)
    FROM tree JOIN pg_catalog.pg_attribute ON attrelid = tree.oid
    WHERE attname = ANY ({columns}) AND attgenerated = 'v'
    LIMIT 1",
        tree = tree(&literal(&table.to_string())),
        columns = column_names(table),
    )
}

/// A trigger that announces every change.
pub(crate) struct Installed {
    /// It is not of an earlier version.
    pub(crate) is_current: bool,
    pub(crate) columns: Vec<Column>,
}

/// Fails unless the table, and each that inherits from it, has the trigger.
pub(crate) async fn installed(client: &Client, table: &Table) -> Result<Installed, Error> {
    let trigger = table.channel();
    // A function of version 1 would not announce the rows that a later trigger's WHEN leaves out.
    let status = format!(
        "WITH RECURSIVE {tree}
        SELECT ({refusal}),
          bool_and(t.oid IS NOT NULL AND (tgqual IS NULL OR version > 1)),
          bool_and(tgqual IS NOT NULL AND version >= {VERSION})
        FROM tree
        LEFT JOIN pg_catalog.pg_trigger t
          ON tgrelid = tree.oid AND tgname = '{trigger}' AND tgenabled = 'A'
        LEFT JOIN pg_catalog.pg_proc f ON f.oid = tgfoid,
        COALESCE(substring(prosrc FROM '{VERSION_MARK}([0-9]+)')::int, 1) AS version",
        tree = tree(&literal(&table.to_string())),
        refusal = refusal(table),
    );
    let status = &query(client, &status).await?[0];
    if let Some(reason) = status.get::<_, Option<String>>(0) {
        return Err(Error::new(ErrorKind::Unsupported, reason));
    }
    if !status.get::<_, bool>(1) {
        let message = format!(
            "{table} does not exist, or it or a table that inherits from it lacks the trigger \
             {trigger}, enabled ALWAYS: see Table::install"
        );
        return Err(Error::new(ErrorKind::NoTrigger, message));
    }
    Ok(Installed { is_current: status.get(2), columns: key_columns(client, table).await? })
}

async fn key_columns(client: &Client, table: &Table) -> Result<Vec<Column>, Error> {
    let types = format!(
        "WITH RECURSIVE types (place, oid, modifier, sorting) AS (
          SELECT place, atttypid, atttypmod, attcollation
          FROM unnest({columns}) WITH ORDINALITY AS wanted (attname, place)
          JOIN pg_catalog.pg_attribute USING (attname) WHERE attrelid = to_regclass({name})
          UNION SELECT place, part.oid, typtypmod, sorting
          FROM types JOIN pg_catalog.pg_type t USING (oid), LATERAL {PARTS_OF_TYPE})
        SELECT place, typname, modifier, collisdeterministic IS NOT FALSE,
          typname = ANY ({respelled})
        FROM types JOIN pg_catalog.pg_type USING (oid)
        LEFT JOIN pg_catalog.pg_collation c ON c.oid = sorting",
        columns = column_names(table),
        name = literal(&table.to_string()),
        respelled = spelling::respelled_types(),
    );
    let types = query(client, &types).await?;
    let column = |(place, name): (i64, &String)| {
        let types = types.iter().filter(|row| row.get::<_, i64>(0) == place);
        let types = types.map(|row| spelling::Type {
            name: row.get(1),
            modifier: row.get(2),
            is_deterministic: row.get(3),
            is_respelled: row.get(4),
        });
        Column::of(types).ok_or_else(|| {
            Error::new(ErrorKind::NoTrigger, format!("{table} has no column {name:?}"))
        })
    };
    (1..).zip(table.key_columns()).map(column).collect()
}

fn column_names(table: &Table) -> String {
    let names: Vec<_> = table.key_columns().iter().map(|name| literal(name)).collect();
    format!("ARRAY[{}]::name[]", names.join(", "))
}

/// Prepares no statement, so that `install` works through any pooler.
async fn query(client: &Client, query: &str) -> Result<Vec<Row>, Error> {
    client.query_typed(query, &[]).await.map_err(Error::database(CANNOT_LOOK_UP))
}
