//! What a recorder stores, and how it fails.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex};
use std::{fs, thread};

use farsight::Cache;
use farsight::trace::{Op, Recorder, Recording};

use crate::serve;

fn recorded(recorder: &Recorder) -> Cache<u64, u64> {
    Cache::builder(1000).record(recorder.clone()).build()
}

fn ops(recording: &Recording) -> Vec<Op> {
    recording.events().iter().map(|event| event.op).collect()
}

/// A disk of a given size, which stalls while the test holds its lock.
#[derive(Clone)]
struct Disk(Arc<Mutex<Vec<u8>>>, usize);

impl Disk {
    fn new(size: usize) -> Self {
        Self(Arc::default(), size)
    }

    fn recording(&self) -> Recording {
        Recording::read(&self.0.lock().unwrap()[..]).unwrap()
    }
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut stored = self.0.lock().unwrap();
        match self.1 - stored.len() {
            0 => Err(ErrorKind::StorageFull.into()),
            room => stored.write(&bytes[..bytes.len().min(room)]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn calls_are_stored_in_order_under_hashes_that_differ_by_cache() {
    let record = || {
        let recorder = Recorder::to_memory(10);
        let cache = recorded(&recorder);
        serve(&cache, [7, 7]);
        cache.remove(&7);
        cache.clear();
        recorder.take()
    };
    let (first, second) = (record(), record());
    assert_eq!(ops(&first), [Op::Miss, Op::Write, Op::Read, Op::Remove, Op::Clear]);
    let key = first.events()[0].key;
    assert!(first.events()[..4].iter().all(|event| event.key == key));
    assert!(key != 7 && key != second.events()[0].key);
}

#[test]
fn full_memory_counts_drops_until_it_is_taken() {
    let recorder = Recorder::to_memory(3);
    let cache = recorded(&recorder);
    for (calls, dropped) in [(5, 2), (2, 0), (4, 1)] {
        (0..calls).for_each(|key| _ = cache.get(&key));
        let recording = recorder.take();
        assert_eq!(
            (recording.events().len() as u64, recording.dropped()),
            (calls - dropped, dropped)
        );
        let mut bytes = Vec::new();
        recording.write(&mut bytes).unwrap();
        assert_eq!(Recording::read(&bytes[..]).unwrap(), recording);
    }
    assert_eq!(recorder.dropped(), 3);
}

#[test]
fn a_buffer_of_nothing_drops_everything() {
    let recorder = Recorder::builder().buffer(0).to_writer(io::sink()).unwrap();
    serve(&recorded(&recorder), [1]);
    recorder.finish().unwrap();
    assert_eq!(recorder.dropped(), 2);
}

#[test]
fn the_file_is_complete_when_the_last_handle_drops() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache.farsight");
    let recorder = Recorder::to_file(&path).unwrap();
    let cache = recorded(&recorder);
    serve(&cache, 0..10);
    recorder.flush().unwrap();
    drop(recorder);
    let so_far = Recording::open(&path).unwrap();
    assert_eq!((so_far.events().len(), so_far.is_cut_short()), (20, true));

    serve(&cache, 0..10);
    drop(cache);
    let whole = Recording::open(&path).unwrap();
    assert_eq!((whole.events().len(), whole.is_cut_short()), (30, false));
}

#[test]
fn finishing_ends_the_recording_but_not_the_cache() {
    let disk = Disk::new(usize::MAX);
    let recorder = Recorder::builder().buffer(8).to_writer(disk.clone()).unwrap();
    let cache = recorded(&recorder);
    serve(&cache, [1]);
    recorder.finish().unwrap();
    assert_eq!(serve(&cache, 1..100), 98);
    recorder.finish().unwrap();
    assert_eq!((ops(&disk.recording()), recorder.dropped()), (vec![Op::Miss, Op::Write], 0));
}

#[test]
fn an_existing_file_is_refused_and_kept() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "earlier").unwrap();
    let error = Recorder::to_file(&file).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AlreadyExists);
    assert!(error.to_string().contains(file.path().to_str().unwrap()));
    assert_eq!(fs::read(&file).unwrap(), b"earlier");
}

#[test]
fn a_stalled_disk_blocks_no_request_and_the_file_counts_the_loss() {
    let disk = Disk::new(usize::MAX);
    let recorder = Recorder::builder().buffer(64).to_writer(disk.clone()).unwrap();
    let stall = disk.0.lock().unwrap();
    assert_eq!(serve(&recorded(&recorder), 0..5000), 5000);
    drop(stall);
    recorder.finish().unwrap();
    let recording = disk.recording();
    assert!(recording.dropped() > 9000);
    assert_eq!(recording.events().len() as u64 + recording.dropped(), 10_000);
}

#[test]
fn a_full_disk_is_an_error_and_the_cache_serves_on() {
    let disk = Disk::new(500);
    let recorder = Recorder::builder().buffer(1000).to_writer(disk.clone()).unwrap();
    let cache = recorded(&recorder);
    serve(&cache, 0..5);
    recorder.flush().unwrap();
    serve(&cache, 0..100);
    assert_eq!(recorder.flush().unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(recorder.error().unwrap().kind(), ErrorKind::StorageFull);

    let before = recorder.dropped();
    assert_eq!(serve(&cache, 0..100), 0);
    assert_eq!(recorder.finish().unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(recorder.dropped() - before, 100);
    let recording = disk.recording();
    assert!(recording.is_cut_short() && recording.events().len() >= 10);
}

#[test]
fn a_sample_has_every_event_of_some_keys_and_every_clear() {
    let recorder = Recorder::builder().one_in(10).buffer(10_000).to_memory();
    let cache = recorded(&recorder);
    serve(&cache, (0..10_000).flat_map(|key| [key, key]));
    cache.clear();
    let recording = recorder.take();
    let (clear, events) = recording.events().split_last().unwrap();
    let keys: HashSet<_> = events.iter().map(|event| event.key).collect();
    assert!((800..1200).contains(&keys.len()), "{} keys", keys.len());
    assert_eq!((events.len(), clear.op, recording.one_in()), (3 * keys.len(), Op::Clear, 10));
}

#[test]
fn threads_that_lap_the_buffer_keep_their_order_and_are_all_accounted_for() {
    const WRITES: u64 = 20_000;
    let disk = Disk::new(usize::MAX);
    let recorder = Recorder::builder().buffer(100).to_writer(disk.clone()).unwrap();
    let cache = Cache::builder(u64::MAX)
        .weigher(|_: &u64, step: &u64| *step)
        .record(recorder.clone())
        .build();
    thread::scope(|scope| {
        for key in 0..4 {
            let cache = &cache;
            scope.spawn(move || (1..=WRITES).for_each(|step| _ = cache.insert(key, step)));
        }
    });
    recorder.finish().unwrap();
    let recording = disk.recording();
    assert_eq!(recording.events().len() as u64 + recording.dropped(), 4 * WRITES);
    let mut latest = HashMap::new();
    for event in recording.events() {
        assert!(latest.insert(event.key, event.size.unwrap()) < event.size);
    }
}
