//! farsight beside other Rust caches. docs/performance.md explains the method.

mod chart;
mod features;
mod growth;
#[cfg(feature = "full")]
mod hit_ratio;
mod instructions;
mod loading;
mod markdown;
mod memory;
mod options;
mod overview;
mod probe;
mod publish;
mod race;
#[cfg(feature = "full")]
mod reference;
mod scenario;
mod strains;
mod throughput;
#[cfg(feature = "full")]
mod weighted_hit_ratio;

use clap::Parser;

use options::{Options, Section};
use publish::Block;

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    options.check()?;
    let publish = |page: &str, blocks: Vec<Block>| -> anyhow::Result<()> {
        blocks.iter().try_for_each(Block::print)?;
        blocks.iter().filter(|_| options.write).try_for_each(|block| block.write(page))
    };
    let (mut heats, mut footprints) = (Vec::new(), Vec::new());
    for section in &options.sections {
        let blocks = match section {
            Section::Loading => {
                let (block, data) = loading::measure(&options)?;
                publish::data("loading.tsv", &data, options.write)?;
                vec![block]
            }
            Section::Instructions => vec![instructions::measure()?],
            Section::Strains => vec![strains::measure(&options)],
            Section::Memory => {
                footprints = memory::measure(&options)?;
                vec![memory::block(&footprints)]
            }
            Section::Throughput => {
                heats = throughput::measure(&options)?;
                publish::data("throughput.tsv", &throughput::data(&heats), options.write)?;
                vec![throughput::block(&heats)]
            }
            Section::Features => vec![features::measure(&options)?],
            Section::Growth => vec![growth::measure(&options)],
            #[cfg(feature = "full")]
            Section::HitRatio => vec![hit_ratio::measure(&options)?],
            #[cfg(feature = "full")]
            Section::WeightedHitRatio => vec![weighted_hit_ratio::measure(options.write)?],
            #[cfg(not(feature = "full"))]
            Section::HitRatio | Section::WeightedHitRatio => {
                anyhow::bail!("hit ratios need the default feature `full`")
            }
        };
        let is_hit_ratio = matches!(section, Section::HitRatio | Section::WeightedHitRatio);
        publish(if is_hit_ratio { "policies.md" } else { "performance.md" }, blocks)?;
    }
    publish("performance.md", overview::block(&heats, &footprints, &options).into_iter().collect())
}
