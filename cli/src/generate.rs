//! `farsight generate`.

/// Writes a synthetic trace
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `generate` command")
}
