//! Times and times to live, from files to replays and to other files.

use std::time::Duration;

use farsight::oracle::{Replay, Trace};
use farsight::trace::Recorder;
use farsight::{Cache, ManualClock, Policy};

use super::*;

fn load(options: ReadOptions, file: impl AsRef<[u8]>) -> Trace {
    Trace::read(&mut open(&options, "trace", file).unwrap(), |_| {}).unwrap()
}

/// The hits and the expiry misses of a cache with room for everything.
fn hits_and_expiries(trace: &Trace) -> (u64, u64) {
    let outcome = Replay::new(trace).policies([Policy::Lru]).capacities([99]).run().remove(0);
    assert_eq!(outcome.misses(), outcome.cold_misses() + outcome.expiry_misses());
    (outcome.hits(), outcome.expiry_misses())
}

fn converted(file: impl AsRef<[u8]>, format: Format) -> Vec<u8> {
    let (mut reader, mut copy) = (open(&auto(), "trace", file).unwrap(), Vec::new());
    WriteOptions::new(format).convert(&mut reader, &mut copy, |_| {}).unwrap();
    copy
}

/// From `second command argument..`, with semicolons between them.
fn redis(script: &str) -> String {
    let line = |command: &str| {
        let (time, words) = command.split_once(' ').unwrap();
        format!(
            "{}.000000 [0 lua] \"{}\"\n",
            1000 + time.parse::<u32>().unwrap(),
            words.replace(' ', "\" \"")
        )
    };
    script.split("; ").map(line).collect()
}

#[test]
fn stated_times_to_live_are_honoured_and_survive_conversion() {
    for (file, expected) in [
        (redis("0 SET a v EX 10; 9 GET a; 10 GET a; 19 GET a; 20 GET a"), (2, 2)),
        (redis("0 set a v nx px 1500; 1 GET a; 2 GET a"), (1, 1)),
        (redis("0 SETEX a 5 v; 0 SET b v EXAT 1005; 4 MGET a b; 5 MGET a b"), (2, 2)),
        (redis("0 SET a v EX 5; 1 SET a v; 99 GET a"), (1, 0)),
        (redis("0 SET a v EX 5; 3 SET a v KEEPTTL; 4 INCR a; 5 GET a"), (0, 1)),
        (redis("0 HSET a f v; 1 EXPIRE a 5; 5 HGET a f; 6 HGET a f"), (1, 1)),
        (redis("0 SET a v EX 5; 4 EXPIRE a 5; 8 GETEX a EX 5; 12 GET a; 13 GET a"), (2, 1)),
        (redis("0 SET a v EX 5; 6 EXPIRE a 50; 7 GET a"), (0, 1)),
        (redis("0 SET a v EX 5; 4 PERSIST a; 99 GET a"), (1, 0)),
        (redis("0 SET a v; 4 EXPIRE a -1; 4 GET a"), (0, 0)),
        ("0,a,1,9,7,set,5\n1,a,1,9,7,incr,0\n4,a,1,9,7,get,0\n5,a,1,0,7,get,0\n".to_owned(), (1, 1)),
        ("op_time,key,key_size,op,op_count,size,ttl\n0,a,2,SET,1,9,5\n4,a,2,GET,2,9,0\n5,a,2,GET,1,0,0\n".to_owned(), (2, 1)),
        ("time,key,ttl\n0,a,5\n4,a,5\n5,a,5\n5,b,0\n99,b,0\n".to_owned(), (2, 1)),
    ] {
        assert_eq!(hits_and_expiries(&load(auto(), &file)), expected, "{file}");
        for format in [Format::Csv, Format::Jsonl, Format::Farsight] {
            assert_eq!(hits_and_expiries(&load(auto(), converted(&file, format))), expected, "{format}: {file}");
        }
        let endless = load(auto(), &file).with_time_to_live(Duration::MAX).unwrap();
        assert_eq!(hits_and_expiries(&endless), (expected.0 + expected.1, 0));
    }
}

#[test]
fn a_reader_yields_renewals_only_on_request() {
    let file = redis("0 GET a; 1 EXPIRE a 5; 2 GET a");
    assert_eq!(read(auto(), &file).millis(), [0, 2000]);
    let mut reader = open(&auto(), "trace", &file).unwrap();
    reader.yield_renewals();
    assert_eq!(Read::all(reader).unwrap().summary(), ["Read 0:a", "Renew 0:a", "Read 0:a"]);
}

#[test]
fn renewing_a_key_that_was_never_used_adds_no_key() {
    assert_eq!(load(auto(), redis("0 EXPIRE b 5; 1 GET a")).distinct_keys(), 1);
}

#[test]
fn a_recording_keeps_its_time_to_live_in_any_format() {
    let (clock, recorder) = (ManualClock::new(), Recorder::to_memory(100));
    let builder = Cache::builder(9).time_to_live(Duration::from_secs(10)).clock(clock.clone());
    let cache = builder.record(recorder.clone()).build();
    for _ in 0..6 {
        cache.get_or_load(&1, || 1);
        clock.advance(Duration::from_secs(4));
    }
    let mut file = Vec::new();
    recorder.take().write(&mut file).unwrap();
    for format in [Format::Farsight, Format::Csv, Format::Jsonl] {
        let trace = load(auto(), converted(&file, format));
        assert_eq!(hits_and_expiries(&trace), (4, 1), "{format}");
        assert_eq!(
            hits_and_expiries(&trace.with_time_to_live(Duration::from_secs(5)).unwrap()),
            (3, 2)
        );
    }
}

#[test]
fn numbers_count_what_a_flag_or_a_name_says() {
    assert_eq!(read(auto(), "time,key\n1,a\n3,a\n").says("count seconds").millis(), [0, 2000]);
    assert_eq!(read(auto(), "time_ms,key\n1,a\n3,a\n").millis(), [0, 2]);
    assert_eq!(
        read(auto().time_unit(Duration::from_millis(5)), "time,key\n1,a\n3,a\n").millis(),
        [0, 10]
    );
    assert_eq!(
        read(auto(), converted("time,key\n1,a\n3,a\n", Format::OracleGeneral)).millis(),
        [0, 2000]
    );
}

#[test]
fn a_time_to_live_is_refused_without_usable_times() {
    let refusal = |file: &str| {
        load(auto(), file).with_time_to_live(Duration::from_secs(60)).unwrap_err().to_string()
    };
    assert!(refusal("a\nb\n").contains("--time-column"));
    assert!(refusal("time,key\n01/02/2024 10:00,a\n").contains("none that can be read"));
    let serial = "time,key\n45292,a\n45292.5,a\n";
    assert!(refusal(serial).contains("none that can be read"));
    read(auto(), serial).says("--time-unit s or d");
    assert_eq!(
        read(auto().time_unit(Duration::from_secs(86_400)), serial).millis(),
        [0, 43_200_000]
    );
    assert!(refusal("time,key\n900,a\n600,a\n300,a\n").contains("oldest first"));
}

#[test]
fn a_size_that_is_not_logged_comes_from_the_key_or_else_the_median() {
    let trace = load(auto(), "key,size\na,0\nb,-1\na,10\nc,30\nd,500\nb,\n");
    assert_eq!(trace.footprint(true), 10 + 30 + 30 + 500);
    assert!(trace.notes()[0].starts_with("sizes guessed for 1 of 4 keys (2 requests)"));
}
