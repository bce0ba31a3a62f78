//! JSON Lines.

use super::*;

#[test]
fn keys_keep_every_digit_and_lose_their_escapes() {
    let file = r#"{"key":9007199254740993}
        {"key":9007199254740992}
        {"key":"\u00e9"}
        {"k\u0065y":"é"}
        {"key":"007"}
        {"key":7}
        {"key":"7"}"#;
    assert_eq!(read(auto(), file).ids(), [0, 1, 2, 2, 3, 4, 4]);
}

#[test]
fn fields_are_chosen_as_columns_are() {
    let file = r#"{"request":{"url":"/a","bytes":5},"verb":"GET"}
        {"verb":"set","request":{"bytes":"6","url":"/b"}}
        {"verb":"clear"}
        {"verb":"get","request":{"url":null}}"#;
    refused(auto(), file.replace("url", "page"), "2 `request.page`");
    let options = auto().key_column("request.url").size_column("request.bytes").op_column("Verb");
    let trace = read(options, file);
    assert_eq!(trace.says("no key skipped: 1").summary(), ["Read /a 5", "Write /b 6", "Clear"]);
}

#[test]
fn a_field_that_first_appears_late_is_read() {
    let file = "{\"key\":1}\n".repeat(9_000) + r#"{"key":1,"op":"set","size":3}"#;
    assert_eq!(read(auto(), file).summary()[9_000], "Write 1 3");
}

#[test]
fn lines_longer_than_the_usual_sample_are_still_understood() {
    let line = format!("{{\"body\":\"{}\",\"id\":1}}\n", "x".repeat(100_000));
    assert_eq!(read(auto(), line.repeat(3)).keys, ["1", "1", "1"]);
}

#[test]
fn an_array_reads_if_each_object_has_its_line() {
    assert_eq!(read(auto(), "[\n{\"id\":1},\n{\"id\":2}\n]\n").keys, ["1", "2"]);
    for file in ["[{\"id\":1},{\"id\":2}]", "[\n {\n  \"id\": 1\n }\n]", "{\n \"id\": 1\n}"] {
        refused(auto(), file, "not one object per line");
    }
}

#[test]
fn malformed_lines_are_refused_with_their_line() {
    assert_eq!(refused(auto(), "{\"id\":1}\n{\"id\":", "invalid JSON").line(), Some(2));
    refused(auto(), "{\"id\":1}\n5\n", "expected a JSON object");
}
