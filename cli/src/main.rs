//! The `farsight` command: arguments and output only.

mod bench;
mod broadcast;
mod capacity;
mod completions;
mod convert;
mod curve;
mod duration;
mod exit;
mod explain;
mod generate;
mod input;
mod output;
mod replay;
mod report;
mod results;
mod settings;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Replays cache traces against Belady's optimum: how many misses were avoidable, which policy
/// avoids them, and how large the cache should be.
#[derive(Parser)]
#[command(name = "farsight", version, arg_required_else_help = true, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  farsight replay keys.txt                     every main policy against the optimum
  farsight curve keys.txt --target 95%         the capacity that a hit ratio needs
  farsight report keys.txt --out report.html   the same, with charts

Results go to standard output, progress and notes to standard error.
Exit status: 0 on success, 1 for bad input, 2 for a wrong call.";

#[derive(Subcommand)]
enum Command {
    Replay(replay::Args),
    Curve(curve::Args),
    Report(report::Args),
    Explain(explain::Args),
    Broadcast(broadcast::Args),
    Bench(bench::Args),
    Generate(generate::Args),
    Convert(convert::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    exit::status(match Cli::parse().command {
        Command::Replay(args) => replay::run(args),
        Command::Curve(args) => curve::run(args),
        Command::Report(args) => report::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Broadcast(args) => broadcast::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Completions(args) => completions::run(args),
    })
}
