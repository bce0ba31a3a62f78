//! `farsight broadcast`.

use serde_json::Value;

use crate::{Run, farsight_with_input};

fn broadcast(flags: &str, input: &str) -> Run {
    farsight_with_input(
        &["broadcast"].into_iter().chain(flags.split(' ')).collect::<Vec<_>>(),
        input,
    )
}

fn number(output: &Value, policy: &str, field: &str) -> f64 {
    let results = output["results"].as_array().unwrap();
    results.iter().find(|row| row["policy"] == policy).unwrap()[field].as_f64().unwrap()
}

#[test]
fn tag_team_halves_the_wait_for_two_equally_likely_items() {
    let output = broadcast("--disks 2x1 --zipf 0 --capacity 1 --json", "").json();
    let on_demand = ["lru", "mpa", "pix", "lix"].map(|policy| (policy, 0.25));
    for (policy, expected) in on_demand.into_iter().chain([("pt", 0.125), ("tag-team", 0.125)]) {
        let wait = number(&output, policy, "mean_wait_periods");
        assert!((wait - expected).abs() < 0.01, "{policy} waits {wait}");
        assert!((number(&output, policy, "hit_ratio") - 0.5).abs() < 0.01, "{policy}");
    }
}

#[test]
fn a_traces_most_popular_key_goes_on_the_first_disk() {
    // With no pause, each request waits exactly from the last turn to the next: hot, cold, hot, rare.
    let flags = "- --disks 10x2,20x1 --capacity 0 --think-time 0 --policy lru";
    let run = broadcast(flags, "cold\nhot\nrare\nhot\nhot\n");
    let expected = "\
3 items in a period of 4 slots: 0 1 0 2
5 requests; with no cache the mean wait is 1.20 slots (0.300 periods)

capacity  policy  hit ratio  mean wait  in periods
       0  lru         0.00%       1.20       0.300
";
    assert_eq!(run.ok(), expected);
}

#[test]
fn a_traces_writes_are_counted_aloud() {
    let run = broadcast("- --format csv --json", "key,op\na,get\nb,set\n");
    assert_eq!(run.json()["items"], 1);
    assert!(run.stderr.contains("ignored 1 writes"), "{}", run.stderr);
    broadcast("- --format csv", "key,op\nb,set\n").fails(1, "no reads");
}

#[test]
fn noise_updates_and_lost_reports_each_lengthen_the_wait() {
    let run = |flags: &str| {
        broadcast(&format!("--disks 5x8,45x1 --requests 3000 --policy lru --json {flags}"), "")
            .json()
    };
    let calm = run("--seed 0");
    assert_eq!(calm, run("--seed 0"));
    assert_ne!(calm, run("--seed 1"));
    for (flags, rises) in [
        ("--noise 100%", "mean_wait"),
        ("--updates 25", "invalidations"),
        ("--report-every 50 --report-loss 50%", "missed_reports"),
    ] {
        let output = run(flags);
        for field in ["mean_wait", rises] {
            assert!(
                number(&output, "lru", field) > number(&calm, "lru", field),
                "{flags}: {field}"
            );
        }
    }
}

#[test]
fn a_prefetcher_with_too_many_slots_to_watch_is_left_out_unless_asked_for() {
    let flags = "--requests 5000 --think-time 1000000 --json";
    let run = broadcast(flags, "");
    assert_eq!(run.json()["results"].as_array().unwrap().len(), 4);
    assert!(run.stderr.contains("left out pt"), "{}", run.stderr);
    broadcast(&format!("{flags} --policy pt"), "").fails(2, "use fewer requests");
}

#[test]
fn wrong_calls_are_named() {
    for (flags, message) in [
        ("--disks 100", "as in 100x4"),
        ("--disks 0x1", "1 or more"),
        ("--disks 4000000000x1", "one period would have"),
        ("--capacity 1MiB", "in items"),
        ("--policy fifo", "expected lru, mpa"),
        ("--zipf nan", "from 0 to 100"),
        ("--think-time inf", "think time"),
        ("--report-every 0", "1 slot apart"),
        ("--first 10", "TRACE"),
        ("- --zipf 1", "cannot be used with"),
    ] {
        broadcast(flags, "").fails(2, message);
    }
}
