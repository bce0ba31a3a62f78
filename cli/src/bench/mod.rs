//! `farsight bench`.

/// Measures the cache's throughput on this machine
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `bench` command")
}
