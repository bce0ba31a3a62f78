//! Caches for `run.mjs` to drive on `wasm32-unknown-unknown`, where reading `Instant` traps.

use std::sync::LazyLock;
use std::time::Duration;

use farsight::Cache;

// SAFETY: WebAssembly checks the types of imports and exports, and no other symbol has these names.
#[link(wasm_import_module = "host")]
unsafe extern "C" {
    safe fn milliseconds() -> f64;
}

static PLAIN: LazyLock<Cache<u32, u32>> = LazyLock::new(|| Cache::new(100));

static EXPIRING: LazyLock<Cache<u32, u32>> = LazyLock::new(|| {
    Cache::builder(100)
        .time_to_live(Duration::from_secs(60))
        .clock_fn(|| Duration::from_secs_f64(milliseconds() / 1000.0))
        .build()
});

#[unsafe(no_mangle)]
extern "C" fn plain_get_or_load(key: u32, loaded: u32) -> u32 {
    PLAIN.get_or_load(&key, || loaded)
}

#[unsafe(no_mangle)]
extern "C" fn plain_len() -> usize {
    PLAIN.len()
}

#[unsafe(no_mangle)]
extern "C" fn expiring_get_or_load(key: u32, loaded: u32) -> u32 {
    EXPIRING.get_or_load(&key, || loaded)
}

#[unsafe(no_mangle)]
extern "C" fn expiring_len() -> usize {
    EXPIRING.len()
}

#[unsafe(no_mangle)]
extern "C" fn insert_with_ttl_and_no_clock() {
    Cache::new(100).insert_with_ttl(1, 1, Duration::from_secs(60));
}
