//! The SQL that installs and removes a table's triggers.
//!
//! The trigger is one for each row, because statement triggers miss logical replication and writes
//! made directly to a partition. Its `WHEN` clause counts a statement's rows in a setting local to
//! the transaction, and stops queueing them past [`MOST_ROWS`]. The calls that were queued run when
//! the statement ends. If they find the count past the limit, they announce every key, and the
//! count stays there; otherwise they reset it. A rollback undoes count and notifications together.

use crate::quote::{dollar_quoted, identifier, literal};
use crate::{Table, catalog, payload};

/// Stands in the function's source, where the catalog shows it. Version 1, of 0.1.0, has no mark.
pub(crate) const VERSION: u32 = 2;
pub(crate) const VERSION_MARK: &str = "-- farsight trigger, version ";

/// A statement that changes more rows than this is announced once.
const MOST_ROWS: u32 = 1_000;
const TOO_MANY_ROWS: u32 = MOST_ROWS + 1;

/// PostgreSQL refuses a longer payload.
const LONGEST_PAYLOAD: usize = 7_999;

const LOCK_ATTEMPTS: u32 = 10;

pub(crate) fn install(table: &Table) -> String {
    let (channel, counter) = (table.channel(), counter(table));
    let (function, settings) = (table.qualified(&channel), payload::FIXED_SETTINGS);
    let body = dollar_quoted(&function_body(table));
    let columns = table.key_columns().iter().map(|column| format!("cached.{}", identifier(column)));
    let columns = columns.collect::<Vec<_>>().join(", ");
    // The query fails now if a column is missing. ALWAYS covers writes by logical replication.
    let change = with_lock_retries(&format!(
        "LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE;
      PERFORM {columns} FROM {table} AS cached LIMIT 0;
      former := {former};
      CREATE OR REPLACE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql
        {settings} AS {body};
      CREATE OR REPLACE TRIGGER {channel} AFTER INSERT OR UPDATE OR DELETE ON {table}
        FOR EACH ROW WHEN (CASE current_setting({counter}, true) WHEN '{TOO_MANY_ROWS}' THEN false
          ELSE set_config({counter},
            (concat('0', current_setting({counter}, true))::int + 1)::text, true) IS NOT NULL END)
        EXECUTE FUNCTION {function}();
      CREATE OR REPLACE TRIGGER {channel}_truncate AFTER TRUNCATE ON {table}
        FOR EACH STATEMENT EXECUTE FUNCTION {function}();
      ALTER TABLE {table} ENABLE ALWAYS TRIGGER {channel},
        ENABLE ALWAYS TRIGGER {channel}_truncate;
      {DROP_FORMER_IF_UNUSED}",
        former = installed_function(table),
    ));
    block(&format!(
        "DECLARE
  target regclass := {name}::regclass;
  refusal text := ({refusal});
  former regprocedure;
BEGIN
  IF refusal IS NOT NULL THEN
    RAISE feature_not_supported USING MESSAGE = refusal;
  END IF;
{change}
END",
        name = literal(&table.to_string()),
        refusal = catalog::refusal(table),
    ))
}

pub(crate) fn uninstall(table: &Table) -> String {
    let channel = table.channel();
    let function = format!("{}()", table.qualified(&channel));
    let change = with_lock_retries(&format!(
        "IF former IS NULL THEN
        DROP FUNCTION {function} CASCADE;
      ELSE
        EXECUTE format('DROP TRIGGER {channel} ON %s', target);
        EXECUTE format('DROP TRIGGER IF EXISTS {channel}_truncate ON %s', target);
      END IF;
      {DROP_FORMER_IF_UNUSED}"
    ));
    // With no trigger on the table, a function in sight belongs to one that was renamed or dropped.
    block(&format!(
        "DECLARE
  target regclass := to_regclass({name});
  former regprocedure := {former};
  elsewhere regclass[] := ARRAY(
    SELECT tgrelid FROM pg_catalog.pg_trigger WHERE tgname = '{channel}' AND tgparentid = 0);
BEGIN
  IF former IS NOT NULL OR to_regprocedure({signature}) IS NOT NULL THEN
    target := CASE WHEN former IS NOT NULL THEN target END;
  ELSIF cardinality(elsewhere) = 0 THEN
    RETURN;
  ELSIF cardinality(elsewhere) = 1 AND target IS NULL THEN
    target := elsewhere[1];
    former := {former};
  ELSE
    RAISE EXCEPTION 'the trigger {channel} is on %: set search_path to the schema that you mean',
      array_to_string(elsewhere, ' and ');
  END IF;
{change}
END",
        name = literal(&table.to_string()),
        former = installed_function(table),
        signature = literal(&function),
    ))
}

/// A session keeps its plan for `OLD.key` when the column changes type, and that plan then fails.
/// `EXECUTE` plans afresh, but also reads the row's large values, so it is the second resort.
/// Without its key column the function announces every key, and still lets the write through.
/// It assigns to `unused` because `PERFORM` would start an executor for each call.
fn function_body(table: &Table) -> String {
    let (channel, counter) = (table.channel(), counter(table));
    let payloads = |rows: [&str; 2]| {
        let [old, new] = rows.map(|row| payload::encode(row, table.key_columns()));
        format!("ARRAY[\n            {old},\n            {new}]")
    };
    format!(
        "    {VERSION_MARK}{VERSION}
    DECLARE
      payloads text[] := '{{*}}';
      payload text;
      unused text;
    BEGIN
      IF TG_OP <> 'TRUNCATE'
        AND current_setting({counter}, true) IS DISTINCT FROM '{TOO_MANY_ROWS}'
      THEN
        unused := set_config({counter}, '0', true);
        BEGIN
          payloads := {planned};
        EXCEPTION WHEN datatype_mismatch OR undefined_column THEN
          BEGIN
            EXECUTE {unplanned} INTO payloads USING OLD, NEW;
          EXCEPTION WHEN undefined_column THEN
            NULL;
          END;
        END;
      END IF;
      FOREACH payload IN ARRAY payloads LOOP
        CONTINUE WHEN payload IS NULL;
        unused := pg_notify('{channel}',
          CASE WHEN octet_length(payload) <= {LONGEST_PAYLOAD} THEN payload ELSE '*' END);
      END LOOP;
      RETURN NULL;
    END",
        planned = payloads(["OLD", "NEW"]),
        unplanned = literal(&format!("SELECT {}", payloads(["($1)", "($2)"]))),
    )
}

/// Runs `statements` on the table in the variable `target`, unless transactions keep it locked.
///
/// Writers queue behind whoever waits for a strong lock, so each wait is short, with pauses for
/// them between. The weaker lock that comes first holds up no reader or writer. It makes installs
/// take turns, and waits long enough for autovacuum to give way.
fn with_lock_retries(statements: &str) -> String {
    format!(
        "  DECLARE
    callers_timeout text := current_setting('lock_timeout');
  BEGIN
    PERFORM set_config('lock_timeout', '5s', true);
    IF target IS NOT NULL THEN
      EXECUTE format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', target);
    END IF;
    FOR attempt IN 1..{LOCK_ATTEMPTS} LOOP BEGIN
      PERFORM set_config('lock_timeout', (50 * attempt)::text, true);
      {statements}
      EXIT;
    EXCEPTION WHEN lock_not_available THEN
      IF attempt = {LOCK_ATTEMPTS} THEN RAISE; END IF;
      PERFORM pg_sleep(0.3);
    END; END LOOP;
    PERFORM set_config('lock_timeout', callers_timeout, true);
  EXCEPTION WHEN lock_not_available THEN
    RAISE lock_not_available USING MESSAGE = concat(
      'an open transaction keeps the table locked', (
        SELECT ' (process ' || string_agg(DISTINCT pid::text, ', ') || ')' FROM pg_catalog.pg_locks
        WHERE relation = target AND granted AND pid <> pg_backend_pid()),
      ': try again when it has ended');
  END;"
    )
}

/// Tables of one name in several schemas may share a function.
const DROP_FORMER_IF_UNUSED: &str = "IF former IS NOT NULL
        AND NOT EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgfoid = former)
      THEN
        EXECUTE format('DROP FUNCTION %s', former);
      END IF;";

/// The function that the trigger on `target` calls, in whichever schema.
fn installed_function(table: &Table) -> String {
    let trigger = table.channel();
    format!(
        "(SELECT tgfoid FROM pg_catalog.pg_trigger
        WHERE tgrelid = target AND tgname = '{trigger}')"
    )
}

fn counter(table: &Table) -> String {
    format!("'{}.rows'", table.channel())
}

fn block(code: &str) -> String {
    format!("DO {};", dollar_quoted(code))
}
