//! What the side-by-side run, the memory probe and the criterion benchmarks have in common.

pub mod contender;
pub mod counted;
pub mod data;
#[path = "../../cli/src/bench/histogram.rs"]
pub mod histogram;
pub mod loading;
#[path = "../../cli/src/bench/measure.rs"]
pub mod measure;
mod peers;
#[path = "../../cli/src/bench/workload.rs"]
pub mod workload;

/// The name by which the command line knows a value.
pub fn name(value: impl clap::ValueEnum) -> String {
    value.to_possible_value().expect("no value is skipped").get_name().to_owned()
}
