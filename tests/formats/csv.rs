//! Columns, headers and cells.

use super::*;

#[test]
fn one_column_named_like_a_key_is_taken_unasked() {
    for name in ["key", "ID", "obj_id", "Cache Key", "objectId"] {
        assert_eq!(read(auto(), format!("valid,{name}\nx,a\nx,b\n")).keys, ["a", "b"], "{name}");
    }
    assert_eq!(read(auto(), "client_id,key\n1,a\n").keys, ["a"]);
}

#[test]
fn otherwise_the_error_lists_the_columns() {
    refused(auto(), "time,lbn\n1,2\n", "The columns are 1 `time`, 2 `lbn`");
    refused(auto(), "id,key\n1,a\n", "several columns are named like key or id");
    refused(auto(), "1,a\n2,b\n", "no header; the first row has 1 `1`, 2 `a`");
    refused(auto().key_column("url"), "time,key\n1,a\n", "no column `url`");
    refused(auto().key_column("0"), "time,key\n1,a\n", "counting from 1");
    refused(auto().key_column("k"), "k,k\n1,a\n", "several columns are named `k`");
}

#[test]
fn a_row_of_data_is_not_taken_for_a_header() {
    let second = || auto().key_column("2");
    assert_eq!(read(second(), "1,session_key\n2,b\n").says("no header").keys.len(), 2);
    assert_eq!(read(second(), "get,a\nget,b\n").keys, ["a", "b"]);
    assert_eq!(read(second(), "when,what\n1,a\n2,b\n").keys, ["a", "b"]);
    assert_eq!(read(second().header(false), "time,key\n1,a\n").keys, ["key", "a"]);
    assert_eq!(read(second().header(true), "x,y\nget,a\n").keys, ["a"]);
    assert_eq!(read_named(auto(), "k.csv", "id\nb\nid\n").keys, ["id", "b", "id"]);
}

#[test]
fn a_key_called_total_is_data_unless_it_ends_the_table() {
    assert_eq!(read(auto(), "key,n\nTotal,1\na,1\nTotal,1\n").keys, ["Total", "a", "Total"]);
    assert_eq!(read(auto(), "key,op\na,get\nTotal,get\n").keys, ["a", "Total"]);
    assert_eq!(read(auto(), "key,n\na,1\nTotal,1\n").says("totals skipped: 1").keys, ["a"]);
}

#[test]
fn several_columns_form_one_key_without_running_together() {
    let file = "a,b\nx:y,z\nx,y:z\nxy,z\nx,yz\nx:y,z\n";
    assert_eq!(read(auto().key_column("a").key_column("b"), file).ids(), [0, 1, 2, 3, 0]);
}

#[test]
fn tenants_have_their_own_keys_and_their_switches_are_reported() {
    let file = "space,key\np,a\np,b\nq,a\np,a\n";
    let mut reader = open(&auto().tenant_column("space"), "trace", file).unwrap();
    let ids: Vec<_> = reader.next_batch().unwrap().unwrap().iter().map(|event| event.key).collect();
    assert_eq!((&ids[..], reader.tenant_switches()), (&[0, 1, 2, 0][..], &[2, 3][..]));
}

#[test]
fn operations_sizes_and_costs_are_read() {
    let rows = "a,GET,0,5\nb,put,7,\n,clear,,\na,Miss,n/a,1\n,get,1,1\nb,del,,\n";
    let expected = ["Read a 0 $5", "Write b 7", "Clear", "Read a $1", "Remove b"];
    let usual = format!("key,op,size,cost\n{rows}");
    let trace = read(auto(), &usual);
    assert_eq!(trace.says("no key skipped: 1").says("rows with no size: 3").summary(), expected);
    let options = auto().op_column("verb").size_column("3").cost_column("MS");
    assert_eq!(read(options, format!("key,verb,len,ms\n{rows}")).summary(), expected);
    assert_eq!(read(auto().keys_only(true), usual).summary()[..2], ["Read a", "Read b"]);
}

#[test]
fn a_column_that_only_has_the_usual_name_is_left_alone() {
    let trace = read(auto(), "op,size,key\n2a,XL,a\n28,S,b\n");
    assert_eq!(trace.says("ignoring the column `op`").summary(), ["Read a", "Read b"]);
}

#[test]
fn doubtful_numbers_are_refused() {
    for size in ["1,200", "1.200", "12.000", "-5", "5 kB", "1e30"] {
        let file = format!("key;size\na;1\nb;{size}\n");
        assert_eq!(refused(auto().size_column("size"), file, size).line(), Some(3));
    }
    let file = "key,cost\na,0.25\nb,2\n";
    refused(auto().cost_column("cost"), file, "--cost-scale");
    assert_eq!(read(auto().cost_scale(100), file).summary(), ["Read a $25", "Read b $200"]);
}

#[test]
fn quotes_keep_separators_line_ends_and_spaces() {
    let file = "key,n\n\"a,b\",1\n\"x\"\"y\",1\n\"p\r\n\r\nq\",1\n\" a\",1\n5\"disk,1\n";
    assert_eq!(read(auto(), file).keys, ["a,b", "x\"y", "p\n\nq", " a", "5\"disk"]);
}

#[test]
fn malformed_rows_are_refused_with_their_line() {
    for (row, cause) in [
        ("\"b,2\nc,3\n", "never closed"),
        ("\"b\"c,2\n", "follows a cell's closing quote"),
        ("b,c,2\nd,4\n", "this row has 3"),
        ("b", "cut off"),
    ] {
        let file = format!("key,n\na,1\n{row}");
        assert_eq!(refused(auto(), &file, cause).line(), Some(3));
        assert_eq!(read(auto().skip_bad_rows(true), file).says("bad rows skipped: 1").keys[0], "a");
    }
}

#[test]
fn damage_by_sorting_or_rounding_is_pointed_out() {
    for times in [["3", "2.5", "10"], ["2024-02-01 09:00", "2024-01-31T23:00", "2024-03-01"]] {
        let rows = times.map(|time| format!("{time},a\n")).concat();
        read(auto(), format!("time,key\n{rows}"))
            .says("file's order all the same: 1 (first at line 3");
    }
    read(auto(), "key,n\n1.23457E+17,1\n").says("spreadsheet may have rounded");
}
