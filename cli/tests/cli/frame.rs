//! What all commands share.

use crate::{command, farsight};

#[test]
fn a_wrong_call_exits_with_2() {
    farsight(&["replay", "--no-such-flag"]).fails(2, "--no-such-flag");
    farsight(&[]).fails(2, "Usage");
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(farsight(&["completions", shell]).ok().contains("replay"));
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = command().args(["completions", "bash"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}
