//! `farsight curve`.

/// Gives the exact hit ratio at every capacity
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `curve` command")
}
