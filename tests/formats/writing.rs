//! Writing and converting.

use farsight::trace::{ConvertError, Workload};

use super::*;

/// The new file, and the notes on it.
fn convert(file: impl AsRef<[u8]>, to: WriteOptions) -> Result<(Vec<u8>, String), ConvertError> {
    let mut converted = Vec::new();
    let notes = to.convert(&mut open(&auto(), "trace", file)?, &mut converted, |_| {})?;
    Ok((converted, notes.join("\n")))
}

fn json_keys(keys: &[&str]) -> String {
    keys.iter().map(|key| format!("{{\"key\":{key:?}}}\n")).collect()
}

#[test]
fn every_writable_format_keeps_which_keys_are_equal() {
    let keys: Vec<_> = Workload::zipf(300, 0.9).keys(3).take(3_000).collect();
    let spell = |&key: &u64| if key % 2 == 0 { format!("{key}\n") } else { format!("k{key}\n") };
    let file: String = keys.iter().map(spell).collect();
    for format in Format::ALL.iter().copied().filter(|format| format.is_writable()) {
        let (converted, _) = convert(&file, WriteOptions::new(format)).unwrap();
        let ids = read(as_format(format), converted).ids();
        let first_use = |keys: &[u64], key| keys.iter().position(|other| other == key);
        let same = keys.iter().zip(&ids).all(|(a, b)| first_use(&keys, a) == first_use(&ids, b));
        assert!(same && ids.len() == keys.len(), "{format}");
    }
}

#[test]
fn rich_formats_keep_everything_and_read_back_unasked() {
    let file = "key,op,size,cost\na,get,0,5\nb,set,7,\n,clear,,\nc,recorded-miss,,\nb,delete,,\n";
    for format in [Format::Csv, Format::Jsonl, Format::Farsight] {
        let (there, _) = convert(file, WriteOptions::new(format)).unwrap();
        let (back, notes) =
            convert(there, WriteOptions::new(Format::Csv).number_keys(true)).unwrap();
        let numbered = file.replace("\na", "\n0").replace("\nb", "\n1").replace("\nc", "\n2");
        assert_eq!((String::from_utf8(back).unwrap(), &*notes), (numbered, ""), "{format}");
    }
}

#[test]
fn what_a_format_cannot_hold_is_counted() {
    let file =
        "time,key,op,size,cost,host\n1,a,get,1,2,h\n2,b,set,1,2,h\n3,a,del,,,h\n4,,clear,,,h\n";
    let (lines, notes) = convert(file, WriteOptions::new(Format::Lines)).unwrap();
    assert_eq!(lines, b"a\n");
    for lost in ["writes", "removals", "clears", "sizes", "costs", "`time`", "`host`"] {
        assert!(notes.contains(lost), "no {lost} in {notes}");
    }
}

#[test]
fn numbers_keep_their_value_in_binary_and_other_keys_get_their_own() {
    let (file, notes) = convert("42\n042\n0\n42\n", WriteOptions::new(Format::U32Le)).unwrap();
    assert_eq!(read(as_format(Format::U32Le), file).ids(), [42, (1 << 31) + 1, 0, 42]);
    assert!(notes.contains("a number of its own: 1"));
}

#[test]
fn a_key_that_would_not_read_back_is_refused() {
    let refuses = |file: &str, format| {
        let error = convert(file, WriteOptions::new(format)).unwrap_err();
        assert!(error.to_string().contains("--number-keys"), "{error}");
        assert!(convert(file, WriteOptions::new(format).number_keys(true)).is_ok());
    };
    for key in ["a\nb", " a", "*", "```"] {
        refuses(&json_keys(&[key]), Format::Lines);
    }
    refuses("\x1b[2J\n", Format::Csv);
    refuses("1.0 [0 c] \"GET\" \"\\xff\"\n", Format::Jsonl);
    refuses("4294967296 1 0 0\n", Format::U32Be);
    assert!(convert("a\n", WriteOptions::new(Format::Twitter)).is_err());
}

#[test]
fn csv_keys_stay_text_and_stay_distinct() {
    let awkward = ["a,b", "x\"y", "p\nq", " a", "key", "Total"];
    let (file, _) = convert(json_keys(&awkward), WriteOptions::new(Format::Csv)).unwrap();
    assert_eq!(read(auto(), file).keys, awkward);

    let (file, notes) =
        convert(json_keys(&["=1", "'=1", "@a"]), WriteOptions::new(Format::Csv)).unwrap();
    assert_eq!(read(auto(), file).keys, ["'=1", "''=1", "'@a"]);
    assert!(notes.contains("formulas: 3"));
}

#[test]
fn a_recording_is_copied_with_its_own_hashes() {
    let file = written(WriteOptions::new(Format::Farsight), reads_of([9, 8, 9]));
    assert_eq!(convert(&file, WriteOptions::new(Format::Farsight)).unwrap(), (file, String::new()));
}

#[test]
fn an_output_that_fills_up_is_an_error() {
    for format in Format::ALL.iter().copied().filter(|format| format.is_writable()) {
        let full = WriteOptions::new(format).write(reads_of([1, 5, 9]), &mut [0; 4][..]);
        assert_eq!(full.unwrap_err().kind(), std::io::ErrorKind::WriteZero, "{format}");
    }
}
