//! No input makes a reader panic, and how bytes arrive makes no difference.

use std::io;

use farsight::trace::Workload;

use super::*;

/// Gives at most so many bytes per read, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, usize);

impl io::Read for Trickle {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let most = into.len().min(self.1);
        self.0.read(&mut into[..most])
    }
}

#[test]
fn line_ends_and_letters_may_straddle_reads() {
    let text: String = (0..12_000).map(|key| format!("clé{}\r\n", key % 700)).collect();
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [text.clone().into_bytes(), utf16] {
        for most in [1, 7] {
            let reader = auto().read("trace", Trickle(Cursor::new(file.clone()), most));
            let trace = reader.and_then(Read::all).unwrap();
            assert!(trace.keys.iter().eq(text.lines()) && !trace.notes.contains("blank"));
        }
    }
}

#[test]
fn a_failed_reader_stays_failed() {
    let mut reader = open(&as_format(Format::Arc), "trace", "x\n1 1 0 0\n").unwrap();
    assert!(reader.next_batch().is_err() && reader.next_batch().is_err());
}

#[test]
fn damaged_files_give_events_or_a_printable_error() {
    const SHARP: &[u8] = b"\"\\,;\t |\n\r\0[]{}#*.:-019ex\x1b\xff";
    let mut draws = Workload::uniform(1 << 32).keys(5);
    let mut below = |bound: usize| draws.next().unwrap() as usize % bound;
    let (mut read, mut failed) = (0, 0);
    for _ in 0..3_000 {
        let (format, file) = SAMPLES[below(SAMPLES.len())];
        let mut file = file.as_bytes().to_vec();
        for _ in 0..=below(4) {
            let (at, byte) = (below(file.len()), SHARP[below(SHARP.len())]);
            match below(4) {
                0 => file[at] = byte,
                1 => file.truncate(at + 1),
                _ => file.insert(at, byte),
            }
        }
        let any = Format::ALL[below(Format::ALL.len())];
        let choices = [auto(), auto().key_column("2"), as_format(format), as_format(any)];
        let options = choices[below(4)].clone().skip_bad_rows(below(2) == 0).first(1_000);
        let (said, count) = match open(&options, "trace", file).and_then(Read::all) {
            Ok(trace) => (trace.notes.replace('\n', " "), &mut read),
            Err(error) => (error.to_string(), &mut failed),
        };
        *count += 1;
        assert!(!said.contains(char::is_control), "{said:?}");
    }
    assert!(read > 500 && failed > 500, "{read} read, {failed} failed");
}
