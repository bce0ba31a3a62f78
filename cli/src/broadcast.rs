//! `farsight broadcast`.

/// Simulates caching and prefetching on a broadcast schedule
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no `broadcast` command")
}
