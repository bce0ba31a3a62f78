//! The `farsight` command: arguments and output only.

use clap::Parser;

/// Replays cache traces against Belady's optimum.
#[derive(Parser)]
#[command(name = "farsight", version, arg_required_else_help = true)]
struct Cli {}

fn main() {
    Cli::parse();
}
