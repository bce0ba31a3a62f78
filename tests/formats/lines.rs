//! `lines` and `arc`.

use std::collections::HashMap;

use super::*;

#[test]
fn keys_are_opaque_text() {
    let file = "7\n007\n+7\n7.0\nUser\nuser\n7\n18446744073709551615\n18446744073709551616\n";
    let trace = read(auto(), file);
    assert_eq!(trace.ids(), [0, 1, 2, 3, 4, 5, 0, 6, 7]);
    assert_eq!(trace.keys, file.lines().collect::<Vec<_>>());
}

#[test]
fn ids_stay_dense_and_exact_as_the_table_grows() {
    let spell = |key: u64| match key % 4 {
        0 => key.to_string(),
        1 => format!("k{key}"),
        2 => format!("a key with a long beginning {key}"),
        _ => (key << 48).to_string(),
    };
    let keys: Vec<_> =
        farsight::trace::Workload::uniform(30_000).keys(1).take(60_000).map(spell).collect();
    let mut ids = HashMap::new();
    let expected = keys.iter().map(|key| {
        let next = ids.len() as u64;
        *ids.entry(key).or_insert(next)
    });
    let trace = read(as_format(Format::Lines), keys.join("\n"));
    assert_eq!(trace.ids(), expected.collect::<Vec<_>>());
    assert_eq!(trace.keys, keys);
}

#[test]
fn skipped_lines_are_counted() {
    let trace = read(auto(), "a\n\n*\n  \nb\n");
    assert_eq!(trace.keys, ["a", "b"]);
    trace.says("blank lines skipped: 2 (first at line 2)").says("just `*` skipped: 1");
}

#[test]
fn what_may_be_a_header_or_columns_is_pointed_out() {
    assert_eq!(read(auto(), "key\na\nb\n").says("`key`, counts as a key").keys.len(), 3);
    assert_eq!(read(auto().header(true), "key\na\nb\n").keys, ["a", "b"]);
    assert_eq!(read(auto(), "1 a 9\n2 a 9\n").says("most have 3 parts").ids(), [0, 1]);
    assert_eq!(read(auto().key_column("2"), "1  a 9\n2 a   9\n").ids(), [0, 0]);
}

#[test]
fn first_stops_early_and_says_so() {
    assert_eq!(read(auto().first(2), "a\nb\nc\n").says("first 2 events").keys, ["a", "b"]);
    assert!(!read(auto().first(2), "a\nb\n").notes.contains("stopped"));
}

#[test]
fn an_arc_line_is_a_run_of_blocks() {
    let trace = read(auto(), "10 3 0 0\n5 0 0 1\n11 1 0 2\n");
    assert_eq!(trace.says("no blocks skipped: 1").ids(), [10, 11, 12, 11]);
}

#[test]
fn a_bad_arc_line_is_refused_or_counted() {
    let file = "10 1 0 0\n11 x 0 1\n12 1 0 2\n13 1";
    assert_eq!(refused(as_format(Format::Arc), file, "block count `x`").line(), Some(2));
    refused(as_format(Format::Arc), "1 1 0 0\n13 1", "may be cut off");
    refused(as_format(Format::Arc), "18446744073709551615 2 0 0\n", "run past");
    let trace = read(as_format(Format::Arc).skip_bad_rows(true), file);
    assert_eq!(trace.says("bad rows skipped: 2 (first at line 2: the block").ids(), [10, 12]);
}
