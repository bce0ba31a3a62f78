//! What safety rests on and loom cannot see: threads that end, and misuse of the interface.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, mpsc};
use std::thread;

use super::{Counter, Scoped, Table, thread_id};

type Numbers = Table<u32, String, ()>;

/// The key is also its hash.
fn with_one_entry(key: u32) -> Numbers {
    let table = Table::new(1, || ());
    let mut writer = table.lock(0);
    let entry = writer.store(key, key.to_string());
    writer.link(entry, key, false);
    drop(writer);
    table
}

fn read(table: &Numbers, key: u32) -> Option<String> {
    table.shard(0).find(key, &key).map(|entry| entry.value().clone())
}

/// Its heir may be announcing in that record already.
#[test]
fn a_thread_that_has_returned_its_number_reads_without_its_record() {
    struct Farewell(Arc<Numbers>, mpsc::Sender<(bool, Option<String>)>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            if thread_id::assign().is_none() {
                _ = self.1.send((self.0.readers.enrolled().is_some(), read(&self.0, 7)));
            }
        }
    }
    // One of the two is destroyed after the number is returned, in either order of destruction.
    thread_local!(static FIRST: RefCell<Option<Farewell>> = const { RefCell::new(None) });
    thread_local!(static LAST: RefCell<Option<Farewell>> = const { RefCell::new(None) });

    let (table, (sender, seen)) = (Arc::new(with_one_entry(7)), mpsc::channel());
    thread::spawn(move || {
        FIRST.set(Some(Farewell(Arc::clone(&table), sender.clone())));
        read(&table, 7);
        LAST.set(Some(Farewell(table, sender)));
    });
    assert_eq!(Vec::from_iter(seen), [(false, Some("7".to_owned()))]);
}

#[test]
fn the_roster_sheds_ended_threads_and_keeps_one_that_is_reading() {
    const THREADS: usize = 32;
    let (table, all_running) = (with_one_entry(7), Barrier::new(THREADS));
    let entry = table.shard(0).find(7, &7).unwrap();
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                read(&table, 7);
                table.reader().count(Counter::Hits, 1);
                all_running.wait();
            });
        }
    });
    assert_eq!(table.readers.listed(), THREADS + 1);

    let (mut writer, mut garbage) = (table.lock(0), Vec::new());
    let unlinked = writer.unlink(7, entry.slot());
    writer.retire(unlinked);
    (0..1_000).for_each(|_| writer.reclaim(&mut garbage));
    assert_eq!((table.readers.listed(), garbage.len(), entry.value().as_str()), (1, 0, "7"));
    drop(entry);
    writer.reclaim(&mut garbage);
    assert_eq!(garbage, [(7, Some("7".to_owned()))]);
}

/// A writer trusts its lookup if the count has not moved.
#[test]
fn every_change_to_the_index_is_counted() {
    let table: Numbers = Table::new(1, || ());
    let (mut writer, mut counts) = (table.lock(0), vec![table.shard(0).changes()]);
    let [first, second] = [(); 2].map(|()| writer.store(7, String::new()));
    let slots = [first.slot(), second.slot()];
    writer.link(first, 7, false);
    counts.push(writer.changes());
    let replaced = writer.replace(slots[0], second, 7, false);
    counts.push(writer.changes());
    let unlinked = writer.unlink(7, slots[1]);
    counts.push(writer.changes());
    assert!(counts.is_sorted_by(|earlier, later| earlier < later), "{counts:?}");
    [replaced, unlinked].into_iter().for_each(|entry| writer.retire(entry));
}

#[test]
fn tokens_of_another_table_or_shard_are_refused() {
    type Plain = Table<u32, u32, ()>;
    let (earlier, own, later): (Plain, Plain, Plain) =
        (Table::new(2, || ()), Table::new(2, || ()), Table::new(2, || ()));
    let entry = || own.lock(0).store(1, 1);
    let key = || own.lock(0).reserve(1);
    let refuses = |misuse: &dyn Fn()| assert!(catch_unwind(AssertUnwindSafe(misuse)).is_err());
    for other in [&earlier, &later] {
        refuses(&|| _ = other.entry(&entry()));
        refuses(&|| _ = other.key(&key()[0]));
    }
    for (other, shard) in [(&earlier, 0), (&later, 0), (&own, 1)] {
        refuses(&|| other.lock(shard).link(entry(), 1, false));
        refuses(&|| other.lock(shard).retire(entry()));
        refuses(&|| _ = other.lock(shard).time_of(&entry()));
        refuses(&|| _ = other.lock(shard).fill(key(), 1));
        refuses(&|| other.lock(shard).retire_key(key()));
        refuses(&|| _ = other.lock(shard).protect_key(&key()[0]));
    }
    refuses(&|| {
        let ([first, _], [second, _]) = (key(), key());
        _ = own.lock(0).fill([first, second], 1);
    });
    assert_eq!((own.entry(&entry()), own.key(&key()[0])), ((&1, &1), &1));
}

#[test]
fn a_scoped_value_is_seen_only_by_its_owner_within_its_call_on_its_thread() {
    let [first, second] = &[Scoped::<u8>::new(), Scoped::new()];
    let seen = || [first, second].map(|scoped| scoped.with(|value| value.copied()));
    first.set(&1, || {
        assert_eq!(seen(), [Some(1), None]);
        second.set(&2, || first.set(&3, || assert_eq!(seen(), [Some(3), Some(2)])));
        assert!(catch_unwind(AssertUnwindSafe(|| first.set(&4, || panic!()))).is_err());
        assert_eq!(seen(), [Some(1), None]);
        assert_eq!(thread::scope(|scope| scope.spawn(seen).join()).unwrap(), [None, None]);
    });
    assert_eq!(seen(), [None, None]);
}
