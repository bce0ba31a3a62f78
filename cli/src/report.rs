//! `farsight report`.

/// Writes a report on a trace as one HTML file
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `report` command")
}
