//! `farsight replay`.

/// Compares policies with Belady's optimum on a trace
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `replay` command")
}
