//! Miss counts on public traces, as other programs computed them.

use std::collections::HashMap;
use std::path::PathBuf;

use farsight::oracle::{Replay, Trace};
use farsight::trace::ReadOptions;

use crate::{misses, policy};

#[test]
#[ignore = "needs the public traces, in the folder that FARSIGHT_TRACES names"]
fn replays_and_curves_give_the_reference_counts() {
    let folder =
        PathBuf::from(std::env::var_os("FARSIGHT_TRACES").expect("FARSIGHT_TRACES is set"));
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let mut lines = table.lines().map(|line| line.split('\t'));
    let header = lines.next().unwrap();
    let rows: Vec<HashMap<_, _>> = lines.map(|cells| header.clone().zip(cells).collect()).collect();
    assert_eq!(rows.len(), 39);

    for rows in rows.chunk_by(|a, b| a["file"] == b["file"]) {
        let file = rows[0]["file"];
        let numbers = |columns: &[&str]| -> Vec<u64> {
            rows.iter()
                .flat_map(|row| columns.iter().map(|&name| row[name].parse().unwrap()))
                .collect()
        };
        let options = ReadOptions::new().format(rows[0]["format"].parse().unwrap());
        let trace = Trace::read(&mut options.open(folder.join(file)).unwrap(), |_| {}).unwrap();
        let size = [trace.requests(), trace.distinct_keys()];
        assert_eq!(size, numbers(&["requests", "distinct_keys"])[..2], "{file}");

        let replay = |names: &[&str]| {
            let policies = names.iter().map(|name| policy(name));
            Replay::new(&trace).policies(policies).capacities(numbers(&["capacity"]))
        };
        let exact = ["belady", "belady-bypass", "fifo", "lru", "clock"];
        assert_eq!(misses(&replay(&exact).run()), numbers(&exact), "{file}");
        let stacks = ["lru", "belady"];
        assert_eq!(misses(&replay(&stacks).curve()), numbers(&stacks), "{file}");
        // With this many capacities, Belady's curve comes from its stack.
        let many = replay(&stacks).capacities(numbers(&["capacity"]).into_iter().chain(0..100));
        assert_eq!(misses(&many.curve()[..2 * rows.len()]), numbers(&stacks), "{file}");
    }
}
