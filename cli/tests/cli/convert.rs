//! `farsight convert`.

use std::fs::{self, File};

use tempfile::TempDir;

use crate::{command, farsight, farsight_with_input};

const TABLE: &str = "key,op,size,cost\na,get,1,\nb,set,2,\na,get,1,\n";

/// A folder that holds `TABLE` as in.csv, and the path of that file.
fn folder() -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let input = path(&folder, "in.csv");
    fs::write(&input, TABLE).unwrap();
    (folder, input)
}

fn path(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).to_str().unwrap().to_owned()
}

#[test]
fn the_name_gives_the_format_and_the_compression() {
    let (folder, input) = folder();
    let out = path(&folder, "out.jsonl.zst");
    farsight(&["convert", &input, &out]).ok();
    let back = farsight(&["convert", &out, "--to", "csv"]);
    assert_eq!(back.ok(), TABLE);
    assert!(back.stderr.contains("jsonl, zstd-compressed"), "{}", back.stderr);
    farsight(&["convert", &input, "--out", &path(&folder, "out.bin")]).fails(2, "--to");
    farsight(&["convert", &input, "--to", "twitter"]).fails(2, "oracle-general");
}

#[test]
fn losses_are_counted_aloud() {
    let run = farsight_with_input(&["convert", "-", "-", "--to", "lines"], TABLE);
    assert_eq!(run.ok(), "a\na\n");
    assert!(run.stderr.contains("writes left out, as the format holds only reads: 1"));
}

#[test]
fn the_input_is_never_overwritten() {
    let (folder, input) = folder();
    let mut names = vec![input.clone(), path(&folder, "./in.csv"), path(&folder, "hard.csv")];
    fs::hard_link(&input, &names[2]).unwrap();
    #[cfg(unix)]
    {
        names.push(path(&folder, "soft.csv"));
        std::os::unix::fs::symlink(&input, &names[3]).unwrap();
    }
    for name in &names {
        farsight(&["convert", &input, name, "--force", "--to=lines"]).fails(2, "is the input");
        farsight(&["convert", name, &input, "--force", "--to=lines"]).fails(2, "is the input");
    }
    let mut from_stdin = command();
    from_stdin.args(["convert", "-", &input, "--force"]).stdin(File::open(&input).unwrap());
    let mut to_stdout = command();
    let appended = File::options().append(true).open(&input).unwrap();
    to_stdout.args(["convert", &input, "--to=csv"]).stdout(appended);
    for mut redirected in [from_stdin, to_stdout] {
        assert_eq!(redirected.output().unwrap().status.code(), Some(2));
    }
    assert_eq!(fs::read_to_string(input).unwrap(), TABLE);
}

#[test]
fn another_file_is_replaced_only_by_force_and_only_by_a_whole_one() {
    let (folder, input) = folder();
    let out = path(&folder, "out.txt");
    fs::write(&out, "precious").unwrap();
    farsight(&["convert", &input, &out]).fails(1, "--force");
    let broken = "1 1 0 0\n".repeat(50_000) + "oops\n";
    farsight_with_input(&["convert", "-", &out, "--force"], broken).fails(1, "line 50001");
    assert_eq!(fs::read_to_string(&out).unwrap(), "precious");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    farsight(&["convert", &input, &out, "--force"]).ok();
    assert_eq!(fs::read_to_string(&out).unwrap(), "a\na\n");
}

#[test]
fn an_output_that_cannot_be_written_is_named() {
    let (folder, input) = folder();
    let out = path(&folder, "missing/out.csv");
    farsight(&["convert", &input, &out]).fails(1, &format!("cannot write {out}"));
}

#[test]
fn a_converted_trace_replays_to_the_same_misses() {
    let (folder, _) = folder();
    let original = path(&folder, "zipf.txt");
    farsight(&["generate", "--requests=3000", "--keys=500", "--out", &original]).ok();
    let misses = |trace: &str| -> Vec<_> {
        let json = farsight(&["replay", trace, "--capacity=50", "--json"]).json();
        json["results"].as_array().unwrap().iter().map(|row| row["misses"].clone()).collect()
    };
    let expected = misses(&original);
    for name in ["a.farsight", "a.oracleGeneral.gz", "a.csv.xz", "a.lis", "a.u64be"] {
        farsight(&["convert", &original, &path(&folder, name)]).ok();
        assert_eq!(misses(&path(&folder, name)), expected, "{name}");
    }
}
