//! The calls whose closure's result is stored only if nothing overtook it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use farsight::RemovalCause;

use crate::calls::{Caller, Name, Nested, Recipe};
use crate::session::{Session, id_of};
use crate::tracked::{Key, Value};

fn poll<F: Future>(future: std::pin::Pin<&mut F>) -> Option<F::Output> {
    match future.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

async fn suspend_once() {
    let mut polls = 0;
    poll_fn(|_| {
        polls += 1;
        if polls > 1 { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

impl Session<'_> {
    pub fn update(&self, key: u8, recipe: Option<Recipe>, nested: Nested) {
        let id = self.model().next_id();
        let old = self.model().peek(key);
        let flight = self.model().start(key, true);
        let returned = self.cache.update(Key::new(key), |given| {
            self.nest(nested);
            assert_eq!(given.map(Value::id), old);
            recipe.map(|recipe| Value::new(id, recipe))
        });
        let returned = id_of(returned);
        let mut model = self.model();
        let counts = model.end(key, flight);
        let expected = match recipe {
            Some(recipe) if counts => model.write(key, id, recipe, None).then_some(id),
            Some(_) => {
                model.owed.insert(id, RemovalCause::Replaced);
                Some(id)
            }
            None if counts => model.remove(key).and(None),
            None => None,
        };
        assert_eq!(returned, expected);
    }

    pub fn load(&self, key: u8, recipe: Option<Recipe>, caller: Caller, nested: Nested) {
        let id = self.model().next_id();
        let fresh = self.model().read_fresh(key);
        let is_refresh = self.model().peek(key).is_some();
        // This thread leads any flight that there is, so it cannot wait for it.
        let leads = fresh.is_none() && !self.model().flights.contains_key(&key);
        let flight = leads.then(|| self.model().start(key, false));
        let ran = Cell::new(false);
        let make = || {
            ran.set(true);
            recipe.map(|recipe| Value::new(id, recipe)).ok_or(())
        };
        let owned = Key::new(key);
        let result = if caller == Caller::Thread || fresh.is_none() && !leads {
            let loader = || {
                self.nest(nested);
                make()
            };
            Some(id_of(self.cache.try_get_or_load(&owned, loader).ok()))
        } else {
            let mut call = pin!(self.cache.try_get_or_load_async(&owned, async {
                suspend_once().await;
                make()
            }));
            let resume = |call| {
                self.nest(nested);
                (caller == Caller::Task).then(|| poll(call).expect("its loader is ready"))
            };
            poll(call.as_mut()).or_else(|| resume(call)).map(|result| id_of(result.ok()))
        };
        let mut model = self.model();
        let counts = flight.is_some_and(|flight| model.end(key, flight));
        let Some(returned) = result else { return };
        assert_eq!(ran.get(), fresh.is_none());
        let expected = fresh.or_else(|| match recipe {
            Some(recipe) => {
                _ = counts && model.write(key, id, recipe, None);
                Some(id)
            }
            None => model.peek(key).filter(|_| is_refresh),
        });
        assert_eq!(returned, expected);
    }

    pub fn load_many(
        &self,
        keys: [Name; 3],
        recipes: Option<[Option<Recipe>; 3]>,
        task: bool,
        nested: Nested,
    ) {
        let mut model = self.model();
        let mut keys = keys.map(|Name(key)| key).to_vec();
        keys.retain(|key| !model.flights.contains_key(key));
        let (mut expected, mut led, mut only_refreshes) = (BTreeMap::new(), Vec::new(), true);
        for &key in &keys {
            if model.flights.contains_key(&key) {
                continue;
            } else if let Some(id) = model.read_fresh(key) {
                expected.insert(key, id);
            } else {
                only_refreshes &= model.peek(key).is_some();
                led.push((key, model.start(key, false), model.next_id()));
            }
        }
        drop(model);

        let asked = RefCell::new(Vec::new());
        let loader = |missing: Vec<Key>| {
            asked.borrow_mut().extend(missing.iter().map(Key::name));
            self.nest(nested);
            let made = led.iter().zip(recipes.ok_or(())?).filter_map(|(&(key, _, id), recipe)| {
                Some((Key::new(key), Value::new(id, recipe?)))
            });
            Ok::<Vec<_>, ()>(made.collect())
        };
        let keys = keys.into_iter().map(Key::new);
        let result = if task {
            let call = self.cache.try_get_or_load_many_async(keys, |keys| async { loader(keys) });
            poll(pin!(call)).expect("its loader is ready")
        } else {
            self.cache.try_get_or_load_many(keys, loader)
        };
        assert!(asked.into_inner().into_iter().eq(led.iter().map(|&(key, ..)| key)));

        let mut model = self.model();
        let mut fails = false;
        for (at, &(key, flight, id)) in led.iter().enumerate() {
            let counts = model.end(key, flight);
            match recipes.map(|recipes| recipes[at]) {
                Some(Some(recipe)) => {
                    _ = counts && model.write(key, id, recipe, None);
                    expected.insert(key, id);
                }
                Some(None) => _ = counts && model.remove(key).is_some(),
                None => match model.peek(key).filter(|_| only_refreshes) {
                    Some(old) => _ = expected.insert(key, old),
                    None => fails = true,
                },
            }
        }
        let found =
            result.ok().map(|found| found.iter().map(|(k, v)| (k.name(), v.id())).collect());
        assert_eq!(found, (!fails).then_some(expected));
    }
}
