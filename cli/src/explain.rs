//! `farsight explain`.

/// Shows a cache's contents, step by step
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `explain` command")
}
