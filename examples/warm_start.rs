//! Saves a cache's hottest entries when a service stops, and starts the next run warm with them.
//!
//! `cargo run --example warm_start`

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;

use farsight::Cache;
use serde::{Deserialize, Serialize};

const CAPACITY: usize = 2_000;

#[derive(Clone, Serialize, Deserialize)]
struct Product {
    name: String,
    cents: u64,
}

type Products = Cache<u64, Product>;

/// Writes beside the file and then renames, so that a crash leaves the older save whole.
fn save(cache: &Products, path: &Path) -> Result<(), Box<dyn Error>> {
    let partial = path.with_extension("partial");
    let mut file = BufWriter::new(File::create(&partial)?);
    serde_json::to_writer(&mut file, &cache.hottest(CAPACITY / 2))?;
    file.flush()?;
    file.get_ref().sync_all()?;
    Ok(fs::rename(partial, path)?)
}

/// The saved values are as old as the file. Where that is too old, save only keys and load those.
fn restore(cache: &mut Products, path: &Path) -> Result<(), Box<dyn Error>> {
    let saved: Vec<(u64, Product)> = serde_json::from_reader(BufReader::new(File::open(path)?))?;
    // No more than fit, and the hottest last: what goes in first is evicted first.
    cache.extend(saved.into_iter().take(CAPACITY).rev());
    Ok(())
}

/// Serves requests that favour low ids, and gives the percentage that needed no database.
fn serve(cache: &Products, requests: u32, seed: u64) -> f64 {
    let (mut random, mut queries) = (fastrand::Rng::with_seed(seed), 0);
    for _ in 0..requests {
        let id = 20_000f64.powf(random.f64()) as u64;
        cache.get_or_load(&id, || {
            queries += 1;
            Product { name: format!("Product {id}"), cents: 199 + id }
        });
    }
    100.0 * f64::from(requests - queries) / f64::from(requests)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("products.json");

    let first_run = Products::new(CAPACITY as u64);
    println!("cold start: {:.0}% of the first 1,000 requests hit", serve(&first_run, 1_000, 1));
    serve(&first_run, 100_000, 2);
    save(&first_run, &path)?;

    let mut second_run = Products::new(CAPACITY as u64);
    restore(&mut second_run, &path)?;
    println!("warm start: {:.0}% of the same requests hit", serve(&second_run, 1_000, 1));
    Ok(())
}
