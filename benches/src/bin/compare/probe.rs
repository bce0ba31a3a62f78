//! Builds the package's other programs. Cargo has built only the one that is running.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Context;

/// The program's path.
pub fn build(program: &str) -> anyhow::Result<PathBuf> {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--bin", program, "--manifest-path", manifest])
        .args((!cfg!(debug_assertions)).then_some("--release"))
        .args((!cfg!(feature = "full")).then_some("--no-default-features"))
        .status()
        .context("cannot start cargo")?;
    anyhow::ensure!(status.success(), "cannot build the program `{program}`");
    Ok(std::env::current_exe()?.with_file_name(program))
}
