//! Reading by a regular expression, and bzip2.

use farsight::trace::Compression;

use super::*;

const LOG: &str = "10.5 cache get user=ann page=1 12B took 1.5ms\nstarting up\n12 cache set user=bob page=1 7B took 2s\n";

#[test]
fn named_groups_are_read_as_columns_are() {
    let pattern = r"^(?<time>\S+) cache (?<op>\w+) user=(?<key1>\w+) page=(?<key2>\d+) (?<size>\d+)B took (?<cost>\S+)";
    let trace = read(auto().pattern(pattern), LOG);
    assert_eq!(trace.summary(), ["Read ann:1 12 $1500000", "Write bob:1 7 $2000000000"]);
    assert_eq!(
        trace.says("do not match the pattern skipped: 1 (first at line 2)").millis(),
        [0, 1500]
    );
}

#[test]
fn a_pattern_that_cannot_work_is_refused() {
    refused(auto().pattern("user=(\\w+)"), LOG, "needs a group such as (?<key>");
    refused(auto().pattern("(?<key>a)(?<sise>b)"), LOG, "has a group `sise`");
    refused(auto().pattern("(?<key>"), LOG, "is malformed: unclosed group");
    refused(auto().pattern("(?<key>zzz)"), LOG, "do not match the pattern skipped: 3");
    refused(auto().pattern("(?<key>ann) (?<size>\\S+)"), LOG, "line 1: the size `page=1`");
    refused(as_format(Format::Csv).pattern("(?<key>a)"), LOG, "leave out --format");
    refused(as_format(Format::Pattern), LOG, "needs --pattern");
}

#[test]
fn bzip2_is_read_whole_or_not_at_all() {
    let file =
        written(WriteOptions::new(Format::Lines).compression(Compression::Bzip2), reads_of([4, 5]));
    assert_eq!(read(auto(), file.repeat(2)).says("bzip2-compressed").keys, ["4", "5", "4", "5"]);
    refused(auto(), &file[..file.len() - 5], "bzip2 data is cut off");
    assert_eq!(read(auto(), "BZh9\nBZh9\n").ids(), [0, 0]);
}
