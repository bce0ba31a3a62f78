//! Binary formats and compression.

use farsight::trace::Compression;

use super::*;

const COMPRESSIONS: [Compression; 3] = [Compression::Gzip, Compression::Zstd, Compression::Xz];

fn record(key: u64, size: u32, next_access: i64) -> Vec<u8> {
    [&9u32.to_le_bytes()[..], &key.to_le_bytes(), &size.to_le_bytes(), &next_access.to_le_bytes()]
        .concat()
}

#[test]
fn bare_integers_have_their_width_and_byte_order() {
    let file = [0, 0, 0, 1, 0, 0, 0, 2];
    assert_eq!(read(as_format(Format::U32Be), file).ids(), [1, 2]);
    assert_eq!(read(as_format(Format::U32Le), file).ids(), [1 << 24, 2 << 24]);
    assert_eq!(read(as_format(Format::U64Be), file).ids(), [1 << 32 | 2]);
    assert_eq!(read(as_format(Format::U64Le), file).ids(), [2 << 56 | 1 << 24]);
}

#[test]
fn oracle_general_keeps_empty_objects_and_needs_no_next_access() {
    let file = [record(u64::MAX, 0, 0), record(5, 512, 0)].concat();
    let trace = read_named(auto(), "disk.oracleGeneral.bin", file);
    assert_eq!(trace.summary(), ["Read 18446744073709551615 0", "Read 5 512"]);
}

#[test]
fn oracle_general_is_written_with_true_next_accesses() {
    let file = written(WriteOptions::new(Format::OracleGeneral), reads_of([5, 6, 5]));
    let expected = [record(5, 1, 3), record(6, 1, -1), record(5, 1, -1)];
    assert_eq!(file.len(), 72);
    for (written, expected) in file.chunks(24).zip(expected) {
        assert_eq!(written[4..], expected[4..]);
    }
}

#[test]
fn a_cut_off_record_is_no_clean_end() {
    let file = [&record(1, 1, -1)[..], &[0; 5]].concat();
    let options = as_format(Format::OracleGeneral);
    assert_eq!(refused(options.clone(), &file, "after 5 of 24 bytes").offset(), Some(24));
    assert_eq!(read(options.skip_bad_rows(true), &file).says("records skipped: 1").ids(), [1]);
}

#[test]
fn compression_is_found_from_the_first_bytes() {
    for compression in COMPRESSIONS {
        let options = WriteOptions::new(Format::Lines).compression(compression);
        let joined = [[1, 2], [3, 1]].map(|keys| written(options.clone(), reads_of(keys))).concat();
        let trace = read_named(auto(), "plain.txt", joined);
        assert_eq!(trace.says(&format!("{compression}-compressed")).keys, ["1", "2", "3", "1"]);
    }
    assert_eq!(read_named(auto(), "plain.gz", "a\n").keys, ["a"]);
}

#[test]
fn compressed_data_that_is_cut_off_or_damaged_is_refused() {
    for compression in COMPRESSIONS {
        let options = WriteOptions::new(Format::Lines).compression(compression);
        let mut file = written(options, reads_of(0..20_000));
        for kept in [10, file.len() / 2, file.len() - 1] {
            refused(
                auto().skip_bad_rows(true),
                &file[..kept],
                &format!("{compression} data is cut"),
            );
        }
        *file.last_mut().unwrap() ^= 1;
        refused(auto(), file, &format!("{compression} data is damaged"));
    }
}

#[test]
fn a_recording_cut_short_reads_up_to_its_last_whole_block() {
    let file = written(WriteOptions::new(Format::Farsight), reads_of(0..40_000));
    let whole = read(auto(), &file);
    let cut = read(auto(), &file[..file.len() / 2]);
    assert!(!whole.notes.contains("cut short") && cut.events.len() < whole.events.len());
    assert!(whole.events.starts_with(&cut.says("cut short").events));
}

#[test]
fn progress_reaches_the_length_of_the_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, vec![0; 400_000]).unwrap();
    let mut reader = as_format(Format::U32Le).open(&file).unwrap();
    assert_eq!((reader.total_bytes(), reader.events_hint()), (Some(400_000), Some(100_000)));
    assert!(reader.bytes_read() < 400_000 && !reader.keys_are_dense());
    while reader.next_batch().unwrap().is_some() {}
    assert_eq!(reader.bytes_read(), 400_000);
}
