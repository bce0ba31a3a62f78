//! Lookups, pins and iteration.

use std::collections::BTreeSet;

use crate::calls::Nested;
use crate::session::{Session, pick};
use crate::tracked::{Key, Probe, Value, id_of};

impl Session {
    pub fn get(&self, key: u8) {
        let expected = self.model().read(key);
        assert_eq!(id_of(self.cache.get(&Key::new(key))), expected);
    }

    pub fn get_equivalent(&self, key: u8) {
        let expected = self.model().read(key);
        assert_eq!(id_of(self.cache.get_equivalent(&Probe(key))), expected);
    }

    pub fn get_with(&self, key: u8, nested: Nested) {
        let expected = self.model().read(key);
        let outlast = |value: &Value| {
            self.nest(nested, expected);
            value.id()
        };
        assert_eq!(self.cache.get_with(&Key::new(key), outlast), expected);
    }

    pub fn peek(&self, key: u8) {
        let expected = self.model().peek(key);
        assert_eq!(id_of(self.cache.peek(&Key::new(key))), expected);
        assert_eq!(self.cache.contains_key(&Key::new(key)), expected.is_some());
        assert_eq!(self.cache.remaining_time(&Probe(key)), self.model().remaining_time(key));
    }

    pub fn pin(&self, key: u8) {
        let (expected, guard) = (self.model().read(key), self.cache.pin(&Probe(key)));
        assert_eq!(guard.as_ref().map(|guard| guard.id()), expected);
        self.guards.borrow_mut().extend(guard.map(|guard| (guard, self.model().pin(key))));
    }

    pub fn unpin(&self, place: u8) {
        let Some((guard, pin)) = pick(&self.guards, place) else { return };
        self.model().unpin(pin);
        self.shed(|| drop(guard));
    }

    pub fn iterate(&self, before: u8, nested: Nested) {
        let lineages = || -> BTreeSet<_> {
            self.model().live_entries().map(|(key, entry)| (key, entry.first_id)).collect()
        };
        let at_start = lineages();
        let mut keys = self.cache.iter().map(|(key, value)| {
            assert_eq!(Some(value.id()), self.model().peek(key.name()));
            key.name()
        });
        let mut seen: Vec<_> = keys.by_ref().take(before.into()).collect();
        self.nest(nested, None);
        seen.extend(keys);
        for (key, _) in at_start.intersection(&lineages()) {
            assert_eq!(seen.iter().filter(|&seen| seen == key).count(), 1, "key {key} stayed");
        }
    }

    pub fn hottest(&self, count: u8) {
        // A `Vec` of its own making leaks when a destructor panics.
        let hottest = crate::panics::without_panics(|| {
            let entries = self.cache.hottest(count.into()).into_iter();
            entries.map(|(key, value)| (key.name(), value.id())).collect::<Vec<_>>()
        });
        let model = self.model();
        assert!(hottest.iter().all(|&(key, id)| model.peek(key) == Some(id)));
        let distinct = BTreeSet::from_iter(&hottest).len();
        assert_eq!([hottest.len(), distinct], [model.live_entries().count().min(count.into()); 2]);
    }
}
