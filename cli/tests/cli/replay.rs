//! `farsight replay` and `farsight curve`.

use serde_json::{Value, json};

use crate::{Run, farsight, farsight_with_input};

const TEXTBOOK: &str = "A B C D E A B E F B F A E D C D C F";
const ANOMALY: &str = "1 2 3 4 1 2 5 1 2 3 4 5";
const SIZED: &str = "key,size a,1024 b,9216 a,1024 b,9216 a,1024 a,1024";

/// Runs a command on standard input, which has a line for each word of `rows`.
fn on(rows: &str, call: &str) -> Run {
    let args: Vec<_> = call.split(' ').chain(["-"]).collect();
    farsight_with_input(&args, rows.replace(' ', "\n") + "\n")
}

fn column(results: &Value, field: &str) -> Value {
    results.as_array().unwrap().iter().map(|result| result[field].clone()).collect()
}

#[track_caller]
fn assert_has_row(run: &Run, row: &str) {
    let is_row = |line: &str| line.split_whitespace().eq(row.split_whitespace());
    assert!(run.ok().lines().any(is_row), "no {row:?} in\n{}", run.stdout);
}

#[test]
fn the_table_splits_the_misses() {
    let run = on(TEXTBOOK, "replay --capacity 3");
    assert_has_row(&run, "3 lru 27.78% 50.00% 22.22 13 6 3 4");
    assert_has_row(&run, "3 belady 50.00% 50.00% 0.00 9 6 3 0");
}

#[test]
fn both_commands_print_the_promised_json() {
    for command in ["replay", "curve"] {
        let json =
            on(TEXTBOOK, &format!("{command} --capacity 50%,4 --policy lru,mru --json")).json();
        assert_eq!((&json["requests"], &json["distinct_keys"]), (&json!(18), &json!(6)));
        assert_eq!(column(&json["results"], "misses"), json!([13, 11, 11, 8]));
        let fields = ["policy", "capacity", "hits", "hit_ratio", "optimal_misses"];
        let first: Value = fields.iter().map(|field| json["results"][0][field].clone()).collect();
        assert_eq!(first, json!(["lru", 3, 5, 5.0 / 18.0, 9]));
        assert!((json["results"][0]["gap"].as_f64().unwrap() - 4.0 / 18.0).abs() < 1e-12);
    }
}

#[test]
fn without_flags_the_main_policies_run_at_four_capacities() {
    let keys: Vec<_> = (0..200).map(|key| format!("k{key}")).collect();
    let results = on(&keys.join(" "), "replay --json").json()["results"].take();
    let policies = column(&results, "policy");
    assert_eq!(policies.as_array().unwrap()[..5], ["adaptive", "lru", "clock", "fifo", "belady"]);
    assert_eq!([0, 5, 10, 15].map(|index| results[index]["capacity"].clone()), [2, 6, 20, 60]);
}

#[test]
fn policies_have_aliases_and_run_once() {
    let json = on(TEXTBOOK, "replay -c 3,3 -p Second-Chance,clock,pix --shards auto --json").json();
    assert_eq!(column(&json["results"], "policy"), json!(["clock", "pix"]));
}

#[test]
fn beladys_anomaly_is_pointed_out() {
    let run = on(ANOMALY, "replay --capacity 4,3 --policy fifo,lru");
    assert_has_row(&run, "Belady's anomaly: fifo has 10 misses at capacity 4, but only 9 at 3.");
    let json = on(ANOMALY, "replay --capacity 3,4 --policy fifo,lru --json").json();
    assert_eq!(column(&json["anomalies"], "policy"), json!(["fifo"]));
}

#[test]
fn costs_come_from_flags_or_a_column() {
    let keys: Vec<_> = (0..1000).map(|request| (request / 5).to_string()).collect();
    let run = on(&keys.join(" "), "replay -c 1 -p lru --hit-cost 10 --miss-cost 100");
    assert_has_row(&run, "1 lru 28 28,000 >=28,000 72.00%");
    assert!(run.stdout.contains("100,000 with no cache"));

    let costly = "key,cost A,2 A,2 A,2 B,6 C,6 B,6";
    let total = |call| column(&on(costly, call).json()["results"], "total_cost");
    assert_eq!(total("replay -c 2 -p pix,mpa --json"), json!([14.0, 20.0]));
    assert_eq!(total("replay -c 2 -p pix --miss-cost 1 --json"), json!([3.0]));
}

#[test]
fn a_capacity_in_bytes_gives_labelled_bounds() {
    let run = on(SIZED, "replay --capacity 5KiB --policy lru");
    assert_has_row(&run, "5 KiB lru 50.00% <=50.00% <=0.00 3 2 >=1 <=0");
    assert_has_row(&run, "5 KiB lru 13.64% <=13.64%");
    assert!(run.stdout.contains("proven bound"));
    let json = on(SIZED, "curve --capacity 50% --weighted --policy lru --json").json();
    assert_eq!(column(&json["results"], "capacity"), json!([5120]));
    assert_eq!(column(&json["results"], "optimum_is_bound"), json!([true]));
}

#[test]
fn nru_counts_the_modified_entries_that_it_evicts() {
    let json = on("op,key get,a set,a get,b get,c", "replay -c 1 -p nru --json").json();
    assert_eq!(column(&json["results"], "modified_evictions"), json!([1]));
}

#[test]
fn a_hierarchy_gives_each_levels_share() {
    let call = "replay --level 1:lru:1 --level 2:lru:11 --miss-cost 100";
    assert_has_row(&on("a a b a", call), "2 1 25.00% 2 lru 11");
    let hierarchy = on("a a b a", &format!("{call} --json")).json()["hierarchy"].take();
    assert_eq!(column(&hierarchy["levels"], "share"), json!([0.25, 0.25]));
    assert_eq!(hierarchy["mean_access_time"], 53.0);
}

#[test]
fn tenants_are_replayed_tagged_and_flushed() {
    let rows = "space,key 1,a 1,a 2,a 1,a 2,a";
    let run = on(rows, "replay -c 2 -p lru --tenant-column space");
    assert_has_row(&run, "2 lru 60.00% 20.00% 2 4");
    let json = on(rows, "replay -c 2 -p lru --tenant-column space --json").json();
    assert_eq!(column(&json["flushed_results"], "misses"), json!([4]));
}

#[test]
fn windows_show_the_gap_over_time() {
    let run = on("a a a a a a a b c a b c", "replay -c 2 -p lru --windows 2");
    assert_has_row(&run, "to 6 0.00");
    assert_has_row(&run, "to 12 33.33");
}

#[test]
fn a_curve_steps_up_to_all_keys() {
    let json = on(ANOMALY, "curve --step 1 --policy lru --json").json();
    assert_eq!(column(&json["results"], "misses"), json!([12, 12, 10, 8, 5]));
    let json = on(ANOMALY, "curve --step 40% --policy lru --json").json();
    assert_eq!(column(&json["results"], "capacity"), json!([2, 4, 6]));
    assert_has_row(&on(ANOMALY, "curve"), "5 58.33% 58.33%");
}

#[test]
fn a_target_gives_each_policys_capacity() {
    let json = on(ANOMALY, "curve --target 25%,0.99 --json").json();
    assert_eq!(
        column(&json["targets"], "capacity"),
        json!([4, 2, json["targets"][2]["capacity"].as_u64().unwrap(), null, null, null])
    );
    assert_eq!(json["targets"][2]["policy"], "adaptive");
    assert!(on(ANOMALY, "curve --target 99%").ok().contains("No capacity reaches 99.00%"));
}

const TIMED: &str = "time,key 0,a 10,b 20,a 40,a 50,b 70,a";

#[test]
fn several_times_to_live_stand_side_by_side() {
    let call = "replay -c 1,2 -p lru --ttl 30s,1m,none";
    assert_has_row(&on(TIMED, call), "2 lru 16.67% 50.00% 66.67%");
    for call in [call, &call.replace("replay", "curve")] {
        let results = on(TIMED, &format!("{call} --json")).json()["results"].take();
        assert_eq!(column(&results, "time_to_live"), json!([30.0, 30.0, 60.0, 60.0, null, null]));
        assert_eq!(column(&results, "expiry_misses"), json!([3, 3, 1, 1, 0, 0]));
    }
    on(TEXTBOOK, "replay --ttl 1m").fails(1, "needs a trace with times");
}

#[test]
fn amounts_are_written_and_shown_with_units() {
    let run = on("a a a b", "replay -c 1 -p lru --hit-cost 100us --miss-cost 1.5s");
    assert_has_row(&run, "1 lru 750.05 ms 3 s >=3 s 50.00%");
    let run = on("key,took_ms a,5 a,5", "replay -c 1 -p lru --cost-column took_ms");
    assert!(run.ok().contains("against 10 ms with no cache"));
    assert_eq!(on(&"a ".repeat(2000), "replay --first 1.5k --json").json()["requests"], 1500);
    let json = on(SIZED, "curve --weighted -p lru --json").json();
    assert_eq!(column(&json["results"], "capacity"), json!([8192, 10_240]));
}

#[test]
fn tables_fit_80_columns() {
    let row = |n: u64| {
        format!(
            "{n},k{},{},{},{}",
            n * n % 701,
            ["get", "set"][usize::from(n.is_multiple_of(9))],
            1 + n * 7919 % 99_999,
            n % 999_983 * 1_000_003
        )
    };
    let rows =
        (0..3000).map(row).fold("time,key,op,size,cost".to_owned(), |all, row| all + " " + &row);
    for call in ["replay -c 1MiB,9MiB -p all --ttl 5m,1h --windows 2", "curve -p all -c 10,100"] {
        let run = on(&rows, call);
        assert!(run.ok().lines().all(|line| line.chars().count() <= 80), "{}", run.stdout);
    }
}

#[test]
fn wrong_calls_exit_with_2() {
    for (call, message) in [
        ("replay --policy lfu", "belady-bypass"),
        ("replay --capacity 0.5", "for a share"),
        ("replay --capacity 10,1KiB", "mix entries and bytes"),
        ("replay --shards 0", "auto"),
        ("replay --miss-cost nan", "expected a number"),
        ("replay --hit-cost 1", "--miss-cost"),
        ("replay --level 5:lru", "CAPACITY:POLICY:TIME"),
        ("replay --level 5:lru:1 --capacity 5", "cannot be used with"),
        ("curve --target 95", "95%"),
        ("replay --capacity 10,000", "10000 or 10k"),
        ("replay --ttl 0", "30s"),
        ("replay --max-entry-weight 1KiB", "--weighted"),
        ("replay --hit-cost 1 --miss-cost 5ms", "a unit to all or to none"),
        ("replay --pattern (?<key>", "unclosed group"),
        (&format!("replay --capacity 1{}", ",1".repeat(10_000)), "at most 10000"),
        ("curve --step 0", "at least 1"),
    ] {
        on(SIZED, call).fails(2, message);
    }
}

#[test]
fn bad_input_exits_with_1() {
    farsight(&["replay", "no-such-trace.txt"]).fails(1, "no-such-trace.txt");
    on("", "curve").fails(1, "empty");
    on("op,key set,a", "replay").fails(1, "no reads");
    on(TEXTBOOK, "replay --capacity 1MiB").fails(1, "needs a trace with sizes");
}

#[test]
fn help_says_what_a_command_does_and_has_examples() {
    for (command, opening) in [("replay", "Compares policies"), ("curve", "Gives the exact")] {
        let run = farsight(&[command, "--help"]);
        assert!(run.ok().starts_with(opening) && run.stdout.contains("Examples:"), "{run:?}");
    }
}
