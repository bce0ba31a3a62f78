//! The logs of a real PostgreSQL, driven by pgbench.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::farsight;

const TRANSACTIONS: u64 = 400;
/// It stores what it asked for, so that the keys can be counted apart from the log's reader.
const SCRIPT: &str = "\\set aid random_zipfian(1, 500, 1.1)
SELECT abalance, 'it''s; \"quoted\"'
  FROM pgbench_accounts
 WHERE aid = :aid;
INSERT INTO asked VALUES (:aid);
UPDATE pgbench_branches SET bbalance = bbalance + 1;
SELECT bbalance FROM pgbench_branches;
";

/// A server that listens only on a socket in its own folder, and ends with the test.
struct Server {
    folder: TempDir,
    programs: PathBuf,
    /// PostgreSQL refuses to run as root.
    user: Option<u32>,
}

impl Server {
    fn start() -> Self {
        const NOBODY: u32 = 65_534;
        let folder = tempfile::tempdir().unwrap();
        let user = (folder.path().metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(folder.path(), user, None).unwrap();
        // Debian keeps the server's programs off the path.
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let programs = versions.map(|version| version.path().join("bin")).max().unwrap_or_default();
        let server = Self { folder, programs, user };
        server.run("initdb", &["--no-sync", "--username=bench", "data"], "");
        let options = format!(
            "-c listen_addresses= -k {} -c fsync=off -c logging_collector=on -c log_filename=all.log \
             -c log_destination=stderr,csvlog,jsonlog -c log_min_duration_statement=-1",
            server.folder.path().display()
        );
        server.run("pg_ctl", &["start", "-D", "data", "-l", "start.log", "-o", &options], "");
        server
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command
            .current_dir(&self.folder)
            .env("PGHOST", self.folder.path())
            .env_remove("PGHOSTADDR");
        command.env("PGUSER", "bench").env("PGDATABASE", "postgres").env("LC_ALL", "C");
        if let Some(user) = self.user {
            command.uid(user);
        }
        command
    }

    /// `settings` hold for the program's own sessions.
    fn run(&self, program: &str, args: &[&str], settings: &str) -> String {
        let output = self.command(program).args(args).env("PGOPTIONS", settings).output().unwrap();
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.command("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"]).output();
    }
}

fn statement<'a>(json: &'a Value, table: &str) -> &'a Value {
    let names = |it: &&Value| it["shape"].as_str().unwrap().contains(&format!("FROM {table}"));
    json["statements"].as_array().unwrap().iter().find(names).unwrap_or_else(|| panic!("{json}"))
}

#[test]
#[ignore = "needs PostgreSQL 15 or later, with pgbench"]
fn every_kind_of_log_gives_the_statements_that_pgbench_ran() {
    for (protocol, settings) in [
        ("simple", "-c log_min_duration_statement=0"),
        ("extended", "-c log_statement=all -c log_duration=on"),
        ("prepared", "-c log_min_duration_statement=0"),
    ] {
        let server = Server::start();
        fs::write(server.folder.path().join("script.sql"), SCRIPT).unwrap();
        server.run("pgbench", &["--initialize", "--quiet"], "");
        server.run("psql", &["-c", "CREATE TABLE asked (aid int)"], "");
        let each = (TRANSACTIONS / 4).to_string();
        server.run(
            "pgbench",
            &["-n", "-f", "script.sql", "-c", "4", "-t", &each, "-M", protocol],
            settings,
        );
        let asked = server.run("psql", &["-Atc", "SELECT aid FROM asked"], "");
        let keys = asked.lines().collect::<HashSet<_>>().len() as u64;
        server.run("pg_ctl", &["stop", "-D", "data"], "");

        let mut costs = Vec::new();
        for ending in ["log", "csv", "json"] {
            let log = server.folder.path().join(format!("data/log/all.{ending}"));
            // The collector outlives the server by a moment.
            crate::formats::wait_for(|| {
                fs::read_to_string(&log).ok().filter(|it| it.contains("is shut down"))
            });
            let call = ["replay", log.to_str().unwrap(), "-c", "1000", "--ttl", "1h", "--json"];
            let json = farsight(&call).json();
            let accounts = statement(&json, "pgbench_accounts");
            assert_eq!(accounts["shape"], "SELECT abalance, ? FROM pgbench_accounts WHERE aid = ?");
            let found = [
                &accounts["requests"],
                &accounts["distinct_keys"],
                &accounts["results"][0]["hits"],
            ];
            assert_eq!(found, [TRANSACTIONS, keys, TRANSACTIONS - keys], "{protocol}, {ending}");
            let [all, saved] = [&accounts["uncached_cost"], &accounts["results"][0]["saved_cost"]]
                .map(|it| it.as_f64().unwrap());
            assert!(0.0 < saved && saved < all);
            costs.push(all);

            let branches = statement(&json, "pgbench_branches");
            assert_eq!(
                [&branches["table_writes"], &branches["results"][0]["hits"]],
                [TRANSACTIONS, TRANSACTIONS - 1]
            );
            let json = farsight(&[&call[..], &["--invalidate-on-write"]].concat()).json();
            assert!(
                statement(&json, "pgbench_branches")["results"][0]["hits"].as_u64().unwrap()
                    <= TRANSACTIONS * 3 / 4
            );
            assert_eq!(
                statement(&json, "pgbench_accounts")["results"][0]["hits"],
                TRANSACTIONS - keys
            );
        }
        assert_eq!(costs, [costs[0]; 3]);
    }
}
