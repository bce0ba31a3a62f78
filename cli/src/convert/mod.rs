//! `farsight convert`.

use std::path::PathBuf;

use farsight::trace::{ConvertError, Format};

use self::destination::Destination;
use crate::input::{self, Input};

pub mod destination;

/// Rewrites a trace in another format
///
/// Whatever the new format cannot hold is counted on standard error. csv, jsonl and farsight
/// hold operations, sizes, costs and times; oracle-general holds reads, sizes and times; the rest
/// hold reads.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("trace", |trace| trace.index(1)))]
pub struct Args {
    /// The file to write, or - for standard output. A name that ends in .gz, .zst, .xz or .bz2 is
    /// compressed
    #[arg(value_name = "OUT", index = 2, conflicts_with = "out")]
    target: Option<PathBuf>,

    /// The same as OUT
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,

    /// The format to write [default: the one that OUT's name suggests]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    #[arg(value_parser = input::format_parser(Format::is_writable))]
    to: Option<Format>,

    /// Replace keys by 0, 1, 2.. in order of first appearance, which also hides them
    #[arg(long)]
    number_keys: bool,

    /// Replace OUT if it exists. The input is never replaced
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    input: Input,
}

const EXAMPLES: &str = "\
Examples:
  farsight convert access.log requests.csv
  farsight convert keys.txt keys.oracleGeneral.zst         for libCacheSim
  farsight convert app.csv shared.jsonl --key-column user,page --number-keys
  farsight convert app.farsight --to csv --first 20        a look at a recording";

pub fn run(args: Args) -> anyhow::Result<()> {
    let destination = Destination::new(args.target.or(args.out), args.force);
    destination.spare(&args.input.trace)?;
    let format = destination.format(args.to, None, "--to")?;
    let options = destination.options(format)?.number_keys(args.number_keys);
    let mut reader = args.input.open()?;
    destination.write(|out| {
        let progress = input::show_progress(&reader);
        let converted = options.convert(&mut reader, out, progress);
        input::print_notes(&mut reader);
        converted.map_err(|error| match error {
            ConvertError::Write(error) => destination.failure(error),
            error => error.into(),
        })
    })
}
