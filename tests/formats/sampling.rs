//! Keeping one key in N while reading.

use std::collections::HashMap;

use super::*;

#[test]
fn a_key_comes_with_all_of_its_events_or_with_none() {
    let keys = || (0..12_000u64).map(|n| n % 4000);
    let text: String =
        keys().enumerate().map(|(time, key)| format!("{time},the key {key}\n")).collect();
    let files = [
        (Format::Csv, format!("time,key\n{text}").into_bytes()),
        (Format::U64Le, written(WriteOptions::new(Format::U64Le), reads_of(keys()))),
    ];
    for (format, file) in files {
        let options = as_format(format).sample(10);
        assert_eq!(open(&options, "trace", &file).unwrap().sampled_one_in(), 10);
        let trace = read(options.clone(), &file);
        let mut counts = HashMap::new();
        trace.keys.iter().for_each(|key| *counts.entry(key).or_insert(0) += 1);
        assert!((340..460).contains(&counts.len()) && counts.values().all(|&count| count == 3));
        assert_eq!(trace.says("sampled one key in 10").keys, read(options, &file).keys);
        for (key, timing) in trace.keys.iter().zip(&trace.timings) {
            assert_eq!(*key, format!("the key {}", timing.time / 1_000_000_000 % 4000));
        }
        assert_eq!(trace.timings.len(), if format == Format::Csv { trace.keys.len() } else { 0 });
    }
}

#[test]
fn a_sample_lifts_the_limit_on_length() {
    assert!(open(&auto().sample(10), "trace", "0 1000000 0 0\n".repeat(2_001)).is_ok());
}
