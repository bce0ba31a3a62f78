//! Finding the format, and refusing where that is not safe.

use super::*;

#[test]
fn text_formats_are_found_by_content() {
    for &(format, file) in SAMPLES {
        for name in ["trace", "trace.txt"] {
            let trace = read_named(auto(), name, file);
            assert_eq!(trace.says(&format!("assuming the format {format}")).format, format);
        }
        assert!(!read(as_format(format), file).notes.contains("assuming the format"));
    }
}

#[test]
fn binary_formats_with_a_structure_are_found_by_content() {
    for format in [Format::Farsight, Format::OracleGeneral] {
        let file =
            written(WriteOptions::new(format), reads_of((0..9_000).map(|n| n % 5_000 % 700)));
        assert_eq!(read(auto(), file).format, format);
    }
}

#[test]
fn bare_integers_are_never_guessed() {
    for format in [Format::U32Be, Format::U32Le, Format::U64Be, Format::U64Le] {
        let scattered = (0..600).map(|n: u64| (n + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32);
        for keys in [(0..600).collect::<Vec<_>>(), vec![10, 65, 10], scattered.collect()] {
            let file = written(WriteOptions::new(format), reads_of(keys.clone()));
            refused(auto(), &file, "--format u32be");
            assert_eq!(read_named(auto(), &format!("keys.{format}"), file).ids(), keys);
        }
    }
}

#[test]
fn keys_that_resemble_other_formats_stay_keys() {
    for file in
        ["{user}:1\n{user}:2\n", "a|1\nb|2\n", "/a?x=1,2\n/b\n/c\n", "[1]\n[2]\n", "\"a\nb\"\n"]
    {
        assert_eq!(read(auto(), file).keys, file.lines().collect::<Vec<_>>());
    }
}

#[test]
fn other_kinds_of_file_are_named() {
    refused(auto(), b"PK\x03\x04rest", "zip archive");
    refused(auto(), "BZh91AY&SYrest", "the bzip2 data is");
    refused(auto(), "version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "LFS");
    refused(as_format(Format::Lines), b"a\nb\0c\n", "line 2: found a NUL byte");
    read(as_format(Format::U32Le), "1000001\n1000002\n1000003\n").says("looks like text");
}

#[test]
fn a_missing_or_empty_trace_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let missing = Reader::open(folder.path().join("no\x1bne")).unwrap_err();
    assert_eq!(missing.io_kind(), Some(std::io::ErrorKind::NotFound));
    assert!(missing.to_string().contains("no\\u{1b}ne"));
    assert!(Reader::open(folder.path()).is_err());
    for &format in Format::ALL {
        refused(as_format(format), "", "empty");
    }
    for file in ["\n\n", "\u{feff}", "time,key\n", "OK\n"] {
        refused(auto(), file, "empty");
    }
}

#[test]
fn columns_are_only_for_tables() {
    refused(as_format(Format::Arc).key_column("1"), "1 1 0 0\n", "no columns to choose");
    read(auto().key_column("key"), "key,op,size,op_count\na,GET,1,5\n").says("looks like meta");
}

#[test]
fn formats_parse_from_their_names_and_from_file_names() {
    for &format in Format::ALL {
        assert_eq!(format.to_string().parse(), Ok(format));
    }
    assert!("xml".parse::<Format>().unwrap_err().to_string().contains("oracle-general"));
    assert_eq!(Format::from_path("a.csv/P3.LIS.zst"), Some(Format::Arc));
    assert_eq!(Format::from_path("csv"), None);
}
