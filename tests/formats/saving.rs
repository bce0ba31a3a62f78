//! Files as editors, Windows and spreadsheets save them read as clean ones do.

use super::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_text_format_survives_the_usual_ways_of_saving() {
    for &(format, file) in SAMPLES {
        let marked = format!("\u{feff}{file}");
        let variants = [
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked.replace('\n', "\r\n"), u16::to_be_bytes),
            utf16(file, u16::to_le_bytes),
            file.replace('\n', "\r\n").into(),
            file.replace('\n', "\r").into(),
            file.replacen('\n', "\r\n", 1).into(),
            file.replace('\n', " \n \n").into(),
            file.replacen('\n', "\n\u{feff}", 1).into(),
            file.trim_end().into(),
            format!("```text\n{file}```\n").into(),
        ];
        let clean = read(auto(), file).summary();
        for (number, variant) in variants.iter().enumerate() {
            assert_eq!(read(auto(), variant).summary(), clean, "{format}, variant {number}");
        }
    }
}

#[test]
fn tables_survive_spreadsheets() {
    let clean = "time,key,size\n1,a,10\n2,b,20\n3,a,10\n";
    let variants = [
        clean.replace(',', ";"),
        clean.replace(',', "\t"),
        clean.replace(',', "|"),
        clean.replace(',', ", "),
        clean.replace('\n', ",\n"),
        clean.replace("0\n", "0,\n"),
        clean.replace("time,key,size", "Time , KEY , Size "),
        clean.replace("time,", "# time,"),
        clean.replace("10", "1.0E+01"),
        clean.replace("\n2", "\n,,\n2"),
        clean.replace("\n2", "\ntime,key,size\n2"),
        clean.replace("size\n", "size\ns,,B\n"),
        format!("sep=;\n{}", clean.replace(',', ";")),
        format!("Cache log, week 3\n\n{clean}"),
        format!("Cache log,,\nReport ID,x7,\n,,\n{clean}"),
        format!("When,What,What\n{clean}"),
        format!("{clean}Total,3,40\n,,\n"),
        "\"size\", \"key\"\n\"10\", \"a\"\n\"20\", \"b\"\n\"10\", \"a\"\n".to_owned(),
    ];
    for variant in variants {
        let trace = read(auto(), &variant);
        assert_eq!(trace.summary(), ["Read a 10", "Read b 20", "Read a 10"], "{variant:?}");
    }
}

#[test]
fn titles_are_skipped_above_one_column_and_above_no_header() {
    for title in ["", "Keys\n\n", "# Exported: today\n# Source: here\n", "Our keys\n"] {
        assert_eq!(read_named(auto(), "k.csv", format!("{title}key\na\nb\n")).keys, ["a", "b"]);
    }
    for title in ["Keys\n", "Keys,,\n,,\n", "Our keys,,\n"] {
        let trace = read(auto().key_column("1"), format!("{title}a,1,2\nb,1,2\n"));
        assert_eq!(trace.says("above the table skipped: 1").keys, ["a", "b"]);
    }
}

#[test]
fn a_code_page_is_compared_as_bytes_or_decoded_on_request() {
    let file = b"caf\xe9\ncaf\xe8\ncaf\xe9\n";
    assert_eq!(read(auto(), file).says("not in UTF-8").ids(), [0, 1, 0]);
    assert_eq!(read(auto().encoding("cp1252"), file).keys, ["café", "cafè", "café"]);
    refused(auto().encoding("klingon"), file, "unknown encoding");

    // The second byte of this letter is a backslash.
    let file = b"{\"key\":\"\x95\x5c\"}\n";
    refused(auto(), file, "--encoding");
    assert_eq!(read(auto().encoding("cp932"), file).keys, ["表"]);
}

#[test]
fn broken_unicode_is_refused() {
    let file = utf16("\u{feff}a\nb\n", u16::to_le_bytes);
    refused(auto(), &file[..file.len() - 1], "not valid UTF-16LE");
    refused(auto(), b"\xff\xfe\0\0a\0\0\0", "UTF-32");
}

#[test]
fn a_line_of_a_log_may_come_from_a_web_page() {
    let logs = [Format::AccessLog, Format::Postgres, Format::Mysql];
    for &(format, file) in SAMPLES.iter().filter(|(format, _)| logs.contains(format)) {
        let (first, rest) = file.split_once('\n').unwrap();
        let pasted = format!("{}\n{rest}", first.replace(' ', "\u{a0}"));
        assert_eq!(read(as_format(format), pasted).summary(), read(auto(), file).summary());
    }
}
