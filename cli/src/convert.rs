//! `farsight convert`.

/// Rewrites a trace in another format
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `convert` command")
}
