//! Small logs in the shapes that people have, each with its right result.

use serde_json::{Value, json};

use crate::{Run, farsight, farsight_with_input};

pub fn fixture(name: &str) -> String {
    format!("{}/../tests/fixtures/logs/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// `call` is a fixture's name, and then flags.
fn replay(call: &str) -> Run {
    let (name, flags) = call.split_once(' ').unwrap_or((call, ""));
    let file = fixture(name);
    farsight(
        &["replay", &file, "--json"]
            .into_iter()
            .chain(flags.split_whitespace())
            .collect::<Vec<_>>(),
    )
}

#[track_caller]
fn assert_notes(json: &Value, note: &str) {
    assert!(json["notes"].to_string().contains(note), "no {note:?} in {}", json["notes"]);
}

#[test]
fn each_has_12_requests_of_5_keys() {
    for call in [
        "alb.log",
        "haproxy.log",
        "app-log-mixed.log",
        "iis-w3c.log",
        "iis-w3c.log --key-column cs-uri-stem",
        "caddy-user-id.jsonl",
        "postgres.log",
        "mysql-general.log",
        "time-id-size.tr --key-column 2",
        "row-id.csv",
        "libcachesim-hash-header.csv",
        "llm-hash-ids.jsonl --key-column hash_ids",
        "meta-cdn-minus-one.csv",
        "http-method.csv --op-column method",
        "status-304.log",
    ] {
        let json = replay(call).json();
        assert_eq!([&json["requests"], &json["distinct_keys"]], [12, 5], "{call}");
    }
    assert_eq!(replay("vhost.log").json()["distinct_keys"], 2);
    replay("time-id-size.tr").fails(1, "1 `100`, 2 `1`, 3 `100`. Pick the key with --key-column");
}

#[test]
fn what_is_skipped_or_guessed_is_counted_in_the_json() {
    assert_notes(&replay("app-log-mixed.log").json(), "no HTTP request skipped: 24");
    assert_notes(&replay("http-method.csv --op-column method").json(), "POST skipped: 1");
    assert_notes(&replay("meta-cdn-minus-one.csv").json(), "rows with no size: 1");
    assert_notes(&replay("redis-unknown-sizes.log -c 200B").json(), "guessed for 10 of 11 keys");
    assert_notes(&replay("time-id-size.tr --format lines").json(), "the key may be wrong");
}

#[test]
fn each_hits_as_a_real_cache_would() {
    for (call, hits) in [
        ("status-304.log -c 100B -p all", 0),
        ("redis-unknown-sizes.log -c 200B -p lru", 0),
        ("twitter-ttl.csv -c 10 -p all", 1),
        ("big-object.csv -c 100B -p lru", 0),
        ("big-object.csv -c 100B -p all --max-entry-weight 50B", 15),
    ] {
        for result in replay(call).json()["results"].as_array().unwrap() {
            assert_eq!(result["hits"], json!(hits), "{call}: {result}");
        }
    }
}

#[test]
fn every_note_on_standard_error_is_in_the_json_and_on_the_page() {
    let trace = "time;key;size\n1;a;5\n\n9;b;\n3;a;5\n";
    let notes = |run: &Run| -> Vec<String> {
        let note = |line: &str| {
            line.trim_start_matches("note: ").trim_start_matches("standard input: ").to_owned()
        };
        run.stderr.lines().map(note).collect()
    };
    for call in ["replay", "curve", "broadcast", "replay --level 1:lru:1 --miss-cost 2"] {
        let run =
            farsight_with_input(&call.split(' ').chain(["-", "--json"]).collect::<Vec<_>>(), trace);
        assert!(notes(&run).len() > 5 && run.json()["notes"] == json!(notes(&run)), "{run:?}");
    }
    let run = farsight_with_input(&["report", "-", "--out", "-"], trace);
    assert!(
        notes(&run).len() > 5
            && notes(&run).iter().all(|note| run.ok().contains(&note[1..].replace('\'', "&#39;"))),
        "{}",
        run.stderr
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_trace_too_large_for_memory_is_an_error_and_a_sample_of_it_fits() {
    let folder = tempfile::tempdir().unwrap();
    let run = |runs: u64, call: &str| {
        let trace: String = (0..runs).map(|run| format!("{} 1048576 0 0\n", run << 20)).collect();
        std::fs::write(folder.path().join("keys.lis"), trace).unwrap();
        let mut shell = std::process::Command::new("sh");
        shell.args([
            "-c",
            &format!("ulimit -v 300000; exec \"$0\" {call}"),
            env!("CARGO_BIN_EXE_farsight"),
        ]);
        let output = shell.current_dir(&folder).output().unwrap();
        (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
    };
    for call in [
        "replay keys.lis",
        "convert keys.lis keys.oracleGeneral",
        "broadcast keys.lis",
        "bench keys.lis",
    ] {
        let (status, message) = run(100, call);
        assert!(
            status == Some(1) && message.contains("--first") && message.contains("--sample"),
            "{call}: {message}"
        );
    }
    assert_eq!(run(12, "replay keys.lis --sample 1000 --threads 1").0, Some(0));
}
