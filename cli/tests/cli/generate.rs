//! `farsight generate`.

use std::collections::HashSet;
use std::process::Stdio;

use crate::{command, farsight};

fn generate(args: &str) -> String {
    farsight(&["generate"].into_iter().chain(args.split(' ')).collect::<Vec<_>>()).ok().to_owned()
}

#[test]
fn a_loop_goes_round() {
    assert_eq!(generate("loop --keys 3 --requests 5"), "0\n1\n2\n0\n1\n");
}

#[test]
fn each_pattern_and_each_seed_gives_its_own_trace_every_time() {
    let mut traces = HashSet::new();
    for pattern in ["zipf", "zipf --exponent 2", "80-20", "uniform", "bursts", "drift", "shift"] {
        for seed in 0..2 {
            let args = format!("{pattern} -n 1k --seed {seed}");
            let trace = generate(&args);
            assert_eq!((trace.lines().count(), &trace), (1_000, &generate(&args)));
            assert!(traces.insert(trace), "{args}");
        }
    }
}

#[test]
fn more_than_keys_makes_a_table() {
    let table = generate("scan -n 2 --writes 100% --sizes 1KiB --costly 1 --cost 7");
    assert_eq!(table, "key,op,size,cost\n0,set,1024,7\n1,set,1024,7\n");
}

#[test]
fn senseless_flags_are_wrong_calls() {
    for (args, message) in [
        (&["--keys=0"][..], "at least 1"),
        (&["--exponent=nan"], "from 0 to 100"),
        (&["--writes=10"], "such as 10%"),
        (&["--sizes=9..1"], "range"),
        (&["loop", "--exponent=1"], "only for zipf"),
        (&["--writes=60%", "--removals=60%"], "more than 100%"),
    ] {
        farsight(&[&["generate"], args].concat()).fails(2, message);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    for format in ["lines", "jsonl", "farsight"] {
        let mut endless = command();
        endless.args(["generate", "loop", "--requests=1T", "--format", format]);
        let mut child = endless.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]), "{format}");
    }
}
