//! `farsight replay`.

mod anomaly;
mod hierarchy;
mod tables;

use farsight::oracle::{Outcome, Trace};
use serde_json::json;

use crate::input::Input;
use crate::output::{self, Progress};
use crate::results;
use crate::settings::Settings;

/// Compares policies with Belady's optimum on a trace
///
/// Without flags it replays adaptive, lru, clock, fifo and belady at 1%, 3%, 10% and 30% of the
/// trace's distinct keys. Every cache starts empty.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  farsight replay keys.txt
  farsight replay keys.txt --capacity 1000,10% --policy lru,belady --json
  farsight replay access.log.gz --capacity 64MiB
  farsight replay keys.txt --hit-cost 10 --miss-cost 100
  farsight replay keys.txt --level 100:lru:1 --level 10k:clock:20 --miss-cost 500
  farsight replay requests.csv --key-column page --tenant-column process")]
pub struct Args {
    #[command(flatten)]
    settings: Settings,

    /// What a hit costs, in any unit [default: 0]
    #[arg(long, value_name = "COST", value_parser = cost)]
    hit_cost: Option<f64>,

    /// What a miss costs, in the same unit [default: the trace's costs]
    #[arg(long, value_name = "COST", value_parser = cost)]
    miss_cost: Option<f64>,

    /// A level of a hierarchy, from the top. TIME is that of a request which it serves
    #[arg(long, value_name = "CAPACITY:POLICY:TIME", value_delimiter = ',')]
    #[arg(conflicts_with_all = ["capacity", "policy", "hit_cost", "windows"])]
    level: Vec<hierarchy::LevelFlag>,

    /// Also show the gap over time, in this many equal parts of the trace
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    windows: Option<u32>,

    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

fn cost(text: &str) -> Result<f64, String> {
    // Larger costs could add up to infinity, which JSON cannot hold.
    let cost = text.trim().parse().ok().filter(|cost| (0.0..=1e30).contains(cost));
    cost.ok_or_else(|| "expected a number from 0 to 1e30, without a unit".to_owned())
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let trace = args.input.load()?;
    let knows_miss_cost = args.miss_cost.is_some() || trace.has_costs();
    if !knows_miss_cost && (args.hit_cost.is_some() || !args.level.is_empty()) {
        let message = "the trace has no costs, so say what a miss costs with --miss-cost";
        return Err(crate::exit::wrong_call(message));
    }
    if !args.level.is_empty() {
        return hierarchy::run(args, &trace);
    }
    args.settings.print_notes(&trace);
    let outcomes = replay(&args, &trace)?;
    let flushed = match trace.tenant_switches() {
        0 => None,
        _ => Some(replay(&args, &trace.flushed_at_switches())?),
    };
    let anomalies = anomaly::find(&outcomes);
    if args.json {
        let mut json = results::to_json(&trace, args.settings.is_weighted(), &outcomes);
        json["anomalies"] = anomalies.iter().map(anomaly::Anomaly::to_json).collect();
        if let Some(flushed) = flushed {
            json["tenant_switches"] = json!(trace.tenant_switches());
            json["flushed_results"] = flushed.iter().map(results::outcome_json).collect();
        }
        return output::print_json(&json);
    }
    let settings = &args.settings;
    let mut parts = vec![results::headline(&trace), tables::misses(settings, &outcomes)];
    parts.extend(tables::bytes(settings, &outcomes));
    parts.extend(tables::costs(settings, &outcomes));
    parts.extend(tables::gap_over_time(settings, &outcomes));
    parts.extend(flushed.map(|flushed| tables::tenants(settings, &trace, &outcomes, &flushed)));
    parts.extend(anomalies.iter().map(|anomaly| anomaly.describe(settings)));
    output::print(parts.join("\n\n"))
}

fn replay(args: &Args, trace: &Trace) -> anyhow::Result<Vec<Outcome>> {
    let mut replay = args.settings.replay(trace)?;
    if args.miss_cost.is_some() || trace.has_costs() {
        replay = replay.costs(args.hit_cost.unwrap_or(0.0), args.miss_cost);
    }
    let progress = Progress::bar("replaying");
    let replay = replay.windows(args.windows.unwrap_or(0) as usize);
    Ok(replay.on_progress(move |done, total| progress.set(done, total)).run())
}
