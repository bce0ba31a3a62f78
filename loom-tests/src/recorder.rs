//! The recorder's ring, with producers against each other and against its consumer.

use farsight::trace::{Event, Op, Recorder};

use crate::harness::*;

/// Each write is known by its weight.
fn recorded(events: usize) -> (Cache, Recorder) {
    let recorder = Recorder::to_memory(events);
    (builder(100).weigher(|_, value| value.number()).record(recorder.clone()).build(), recorder)
}

fn summary(events: &[Event]) -> Vec<(Op, Option<u64>)> {
    events.iter().map(|event| (event.op, event.size)).collect()
}

#[test]
fn two_threads_contend_for_the_last_cell() {
    model(3, || {
        let (cache, recorder) = recorded(1);
        race(&cache, |c| get(c, 1), |c| get(c, 2));
        let recording = recorder.take();
        assert_eq!((summary(recording.events()), recording.dropped()), (vec![(Op::Miss, None)], 1));
    });
}

/// The one cell is filled again as soon as the consumer hands it back.
#[test]
fn events_are_whole_and_in_order_or_counted_as_dropped() {
    model(3, || {
        let (cache, recorder) = recorded(1);
        let consumer = recorder.clone();
        let (early, ()) =
            race(&cache, move |_| consumer.take(), |c| (1..3).for_each(|k| put(c, k, k + 4)));
        let late = recorder.take();
        let events = summary(&[early.events(), late.events()].concat());
        let kept = 2 - (early.dropped() + late.dropped()) as usize;
        assert_eq!(events, [(Op::Write, Some(5)), (Op::Write, Some(6))][..kept.max(1)]);
        assert_eq!(events.len(), kept);
    });
}
