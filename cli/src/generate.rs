//! `farsight generate`.

use std::{ops::RangeInclusive, path::PathBuf};

use farsight::trace::{Format, Workload};

use crate::capacity::{Capacity, count};
use crate::convert::destination::Destination;
use crate::exit::wrong_call;
use crate::input;
use crate::output::Progress;

/// Writes a synthetic trace
///
/// The same seed always gives the same trace. Counts may be written like 500k or 10M.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How keys are chosen
    #[arg(value_enum, default_value_t = Pattern::Zipf)]
    pattern: Pattern,

    /// How many events to write
    #[arg(long, short = 'n', value_name = "N", default_value = "100k", value_parser = count)]
    requests: u64,

    /// How many keys there are to choose from at a time [default: 10k]
    #[arg(long, value_name = "N", value_parser = count)]
    keys: Option<u64>,

    /// Where the random numbers start
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// For zipf: how much more popular the first keys are [default: 0.99]
    #[arg(long, value_name = "X", value_parser = exponent)]
    exponent: Option<f64>,

    /// For bursts: the mean number of requests in one [default: 8]
    #[arg(long, value_name = "N", value_parser = count)]
    burst: Option<u64>,

    /// For drift and shift: the requests until the working set is all new [default: a fifth of
    /// them]
    #[arg(long, value_name = "N", value_parser = count)]
    period: Option<u64>,

    /// Interrupt the pattern with a scan of new keys after every N requests
    #[arg(long, value_name = "N", value_parser = count)]
    scan_every: Option<u64>,

    /// The keys in each such scan [default: as --keys]
    #[arg(long, value_name = "N", value_parser = count, requires = "scan_every")]
    scan_length: Option<u64>,

    /// The share of events that are writes, such as 10%
    #[arg(long, value_name = "SHARE", value_parser = share)]
    writes: Option<f64>,

    /// The share of events that are removals
    #[arg(long, value_name = "SHARE", value_parser = share)]
    removals: Option<f64>,

    /// Give each key a size from this range, such as 100..64KiB
    #[arg(long, value_name = "MIN..MAX", value_parser = sizes)]
    sizes: Option<RangeInclusive<u64>>,

    /// The share of keys that are costly to fetch; the others cost 1
    #[arg(long, value_name = "SHARE", value_parser = share)]
    costly: Option<f64>,

    /// What a costly key costs
    #[arg(long, value_name = "N", default_value = "100", value_parser = count, requires = "costly")]
    cost: u64,

    /// The file to write [default: standard output]. A name that ends in .gz, .zst or .xz is
    /// compressed
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,

    /// The format to write [default: the one that the file's name suggests; or else lines, or
    /// csv if there is more than keys]
    #[arg(long, ignore_case = true, value_parser = input::format_parser(Format::is_writable))]
    format: Option<Format>,

    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Pattern {
    /// The key of rank r is asked for in proportion to 1 / r^exponent
    Zipf,
    /// A fifth of the keys get four fifths of the requests
    #[value(name = "80-20")]
    EightyTwenty,
    /// Every key is as likely as any other
    Uniform,
    /// The same keys in order, again and again
    Loop,
    /// A new key every time
    Scan,
    /// A key is asked for several times in quick succession, then dropped
    Bursts,
    /// A working set that moves slowly
    Drift,
    /// A working set that is replaced at once
    Shift,
}

const EXAMPLES: &str = "\
Examples:
  farsight generate zipf | farsight replay -
  farsight generate loop --keys 1200 --out loop.txt
  farsight generate 80-20 --requests 10M --scan-every 1M --out big.u32le.zst
  farsight generate zipf --writes 10% --sizes 100..64KiB --costly 10% --out mixed.csv";

pub fn run(args: Args) -> anyhow::Result<()> {
    let workload = args.workload()?;
    let detailed = args.writes.or(args.removals).or(args.costly).is_some() || args.sizes.is_some();
    let usual = if detailed { Format::Csv } else { Format::Lines };
    let destination = Destination::new(args.out, args.force);
    let options =
        destination.options(destination.format(args.format, Some(usual), "--format")?)?;
    destination.write(|out| {
        let progress = Progress::bar("generating");
        let events = (0..args.requests).zip(workload.events(args.seed)).map(|(done, event)| {
            if done % (1 << 16) == 0 {
                progress.set(done, args.requests);
            }
            event
        });
        options.write(events, out).map_err(|error| destination.failure(error))
    })
}

impl Args {
    fn workload(&self) -> anyhow::Result<Workload> {
        self.check()?;
        let keys = self.keys.unwrap_or(10_000);
        let period = self.period.unwrap_or(self.requests.div_ceil(5));
        let mut workload = match self.pattern {
            Pattern::Zipf => Workload::zipf(keys, self.exponent.unwrap_or(0.99)),
            Pattern::EightyTwenty => Workload::eighty_twenty(keys),
            Pattern::Uniform => Workload::uniform(keys),
            Pattern::Loop => Workload::looping(keys),
            Pattern::Scan => Workload::scan(),
            Pattern::Bursts => Workload::bursts(keys, self.burst.unwrap_or(8)),
            Pattern::Drift => Workload::drifting(keys, period),
            Pattern::Shift => Workload::shifting(keys, period),
        };
        if let Some(every) = self.scan_every {
            workload = workload.with_scans(every, self.scan_length.unwrap_or(keys));
        }
        if let Some(share) = self.costly {
            workload = workload.with_costly_keys(share, self.cost);
        }
        workload = input::apply(workload, self.writes, Workload::with_writes);
        workload = input::apply(workload, self.removals, Workload::with_removals);
        Ok(input::apply(workload, self.sizes.clone(), Workload::with_sizes))
    }

    /// Refuses flags that would have no effect.
    fn check(&self) -> anyhow::Result<()> {
        let pattern = self.pattern;
        let moves = matches!(pattern, Pattern::Drift | Pattern::Shift);
        let changes = self.writes.unwrap_or(0.0) + self.removals.unwrap_or(0.0);
        let mistakes = [
            (self.exponent.is_some() && pattern != Pattern::Zipf, "--exponent is only for zipf"),
            (self.burst.is_some() && pattern != Pattern::Bursts, "--burst is only for bursts"),
            (self.period.is_some() && !moves, "--period is only for drift and shift"),
            (self.keys.is_some() && pattern == Pattern::Scan, "a scan has one key per request"),
            (changes > 1.0 + 1e-9, "--writes and --removals add up to more than 100%"),
        ];
        mistakes.iter().find(|(made, _)| *made).map_or(Ok(()), |(_, why)| Err(wrong_call(why)))
    }
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.parse().ok().map(|number: f64| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or("expected a share such as 10% or 0.1")
}

pub fn exponent(text: &str) -> Result<f64, &'static str> {
    let exponent = text.parse().ok().filter(|exponent| (0.0..=100.0).contains(exponent));
    exponent.ok_or("expected a number from 0 to 100")
}

fn sizes(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let size = |text: &str| match text.parse() {
        Ok(Capacity::Plain(size) | Capacity::Bytes(size)) => Some(size),
        _ => None,
    };
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    let range = size(least).zip(size(most)).map(|(least, most)| least..=most);
    range.filter(|range| !range.is_empty()).ok_or("expected a size, or a range such as 100..64KiB")
}
