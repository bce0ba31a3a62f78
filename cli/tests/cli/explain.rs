//! `farsight explain`, with the worked examples of docs/theory.md.

use serde_json::{Value, json};

use crate::{Run, farsight, farsight_with_input};

const TEXTBOOK: &str = "A B C D E A B E F B F A E D C D C F";
const ANOMALY: &str = "1 2 3 4 1 2 5 1 2 3 4 5";

fn explain(sequence: &str, flags: &str) -> Run {
    farsight(&["explain", sequence].into_iter().chain(flags.split(' ')).collect::<Vec<_>>())
}

fn misses(output: &Value) -> Vec<u64> {
    output["results"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row["misses"].as_u64().unwrap())
        .collect()
}

/// The steps of the first policy.
fn steps(sequence: &str, flags: &str) -> Value {
    explain(sequence, &format!("{flags} --json")).json()["results"][0]["steps"].take()
}

#[track_caller]
fn assert_rated(entry: &Value, key: &str, probability: f64, score: f64) {
    let near =
        |field: &str, expected: f64| (entry[field].as_f64().unwrap() - expected).abs() < 1e-6;
    assert!(
        entry["key"] == key && near("probability", probability) && near("score", score),
        "{entry}"
    );
}

#[test]
fn the_textbook_sequences_miss_as_they_should_here_and_in_replay() {
    for (sequence, policies, expected) in [
        (TEXTBOOK, "belady,mru,fifo,lru", &[9, 11, 12, 13, 8, 8, 10, 11][..]),
        (ANOMALY, "fifo,lru,belady", &[9, 10, 7, 10, 8, 6]),
    ] {
        let flags = format!("--capacity 3,4 --policy {policies} --json");
        assert_eq!(misses(&explain(sequence, &flags).json()), expected);
        let replay: Vec<_> = ["replay", "-"].into_iter().chain(flags.split(' ')).collect();
        let replayed = farsight_with_input(&replay, sequence.replace(' ', "\n"));
        assert_eq!(misses(&replayed.json()), expected);
    }
}

#[test]
fn starting_contents_cost_no_misses() {
    let run = explain("a b c b c a a b", "--capacity 2 --start a,b --policy belady --json");
    assert_eq!(misses(&run.json()), [2]);
}

#[test]
fn pix_keeps_the_rarely_broadcast_key_where_mpa_keeps_the_popular_one() {
    let flags = "--capacity 2 --probability A=1/2,B=1/3,C=1/6 --frequency A=1/2,B=1/6,C=1/6";
    let last = &steps("A B C", &format!("{flags} --policy pix"))[2];
    assert_rated(&last["victim"], "A", 0.5, 1.0);
    assert_rated(&last["contents"][0], "C", 1.0 / 6.0, 1.0);
    assert_rated(&last["contents"][1], "B", 1.0 / 3.0, 2.0);
    assert_eq!(steps("A B C", &format!("{flags} --policy mpa"))[2]["victim"]["key"], "B");
}

#[test]
fn lix_evicts_the_key_that_comes_round_soonest() {
    let last = &steps("A B - C", "--capacity 2 --policy lix --frequency A=3")[3];
    assert_rated(&last["victim"], "A", 0.5, 1.0 / 6.0);
    assert_rated(&last["contents"][0], "C", 0.125, 0.125);
    assert_rated(&last["contents"][1], "B", 0.25, 0.25);
    assert_eq!(
        steps("A B - C", "--capacity 2 --policy lix --frequency B=3")[3]["victim"]["key"],
        "B"
    );
}

#[test]
fn policies_stand_side_by_side() {
    let expected = "\
step  key  | fifo  holds  evicts  | pix   holds                evicts
   1  A    | miss  A              | miss  A(2, p=0.5)
   2  B    | miss  A B            | miss  A(2, p=0.5) B(0.25)
   3  A    | hit   A B            | hit   A(2, p=0.5) B(0.25)
   4  -    |       A B            |       A(2, p=0.5) B(0.25)
   5  C    | miss  C B    A       | miss  A(2, p=0.5) C(0.25)  B
Misses at capacity 2: fifo 3, pix 3
";
    assert_eq!(explain("A,B A - C", "--capacity 2 --policy fifo,pix --cost A=4").ok(), expected);
}

#[test]
fn a_pause_neither_hits_nor_misses() {
    let pause = json!({"key": null, "hit": null, "victim": null, "contents": []});
    assert_eq!(steps("A -", "--capacity 0")[1], pause);
}

#[test]
fn keys_cannot_steer_the_terminal() {
    let run = explain("\x1b[2J", "--capacity 1");
    assert!(run.ok().contains(r"\u{1b}[2J") && !run.ok().contains('\x1b'));
}

#[test]
fn contradictions_are_named() {
    for (flags, message) in [
        ("--start A,B --capacity 1", "2 starting keys do not fit capacity 1"),
        ("--start A,A", r#""A" is among the starting keys twice"#),
        ("--cost Z=1", "appears nowhere"),
        ("--cost A=1,A=2", "given twice"),
        ("--cost A=1/0", "expected a key and a number"),
        ("--frequency A=0", "must be above 0"),
        ("--probability A=2,B=0", "must be from 0 to 1"),
        ("--probability A=1", r#""B" has no probability"#),
        ("--policy lfu", "expected one of"),
    ] {
        explain("A B", flags).fails(2, message);
    }
    explain(" - ", "--json").fails(2, "no keys");
    explain(&"A ".repeat(1_001), "--json").fails(2, "use replay");
}
