//! Makes each call on both the cache and the model.
//!
//! The model learns of a call's effect only after the cache has returned, so a panic leaves it
//! knowing no value that did not enter.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};

use farsight::trace::Recorder;
use farsight::{Cache, ManualClock, Policy, RemovalCause};

use crate::calls::{Call, Name, Nested, Recipe, Setup, Span};
use crate::model::Model;
use crate::tracked::{self, FUSE, Folding, Key, Value, may_panic, without_panics};

/// Past the announcement words of a thread and of the first shared record.
const MAX_DEPTH: u8 = 6;

thread_local! {
    static REPORTS: RefCell<Vec<(u32, RemovalCause)>> = const { RefCell::new(Vec::new()) };
    static REPORTED: RefCell<BTreeSet<u32>> = const { RefCell::new(BTreeSet::new()) };
}

pub struct Session<'a> {
    pub cache: Cache<Key, Value, Folding>,
    clock: ManualClock,
    model: RefCell<Model<'a>>,
    calls: RefCell<VecDeque<Call>>,
    depth: Cell<u8>,
    /// Rust itself leaks a return value if a destructor panics after it is computed. These are
    /// the keys (as 0) and values that were about when a call panicked.
    excused: RefCell<BTreeSet<u32>>,
}

pub fn run(setup: &Setup, calls: VecDeque<Call>) {
    let clock = ManualClock::new();
    let session = Session {
        cache: build(setup, clock.clone()),
        clock,
        model: RefCell::new(Model::new(setup)),
        calls: RefCell::new(calls),
        depth: Cell::new(0),
        excused: RefCell::default(),
    };
    while let Some(call) = session.next_call() {
        session.model().touched.clear();
        session.step(call);
        session.cache.validate();
    }
    // Other caches are dropped with whatever garbage they hold.
    if setup.listens {
        session.step(Call::Purge);
    }
    let Session { cache, excused, .. } = session;
    drop(cache);
    assert!(tracked::undropped().iter().all(|id| excused.borrow().contains(id)), "a leak");
    tracked::forget_instances();
    REPORTED.take();
}

fn build(setup: &Setup, clock: ManualClock) -> Cache<Key, Value, Folding> {
    let mut builder = Cache::builder(setup.capacity.get())
        .policy(Policy::ALL[usize::from(setup.policy) % Policy::ALL.len()])
        .shards(usize::from(setup.shards % 4) + 1)
        .hasher(Folding::new(!setup.hashes))
        .clock(clock);
    if setup.weighted {
        builder = builder.weigher(|_, value: &Value| {
            may_panic();
            value.recipe.weight.get()
        });
    }
    if setup.values_expire {
        builder = builder.expire_after(|_, value: &Value| {
            may_panic();
            value.recipe.lifetime.map(Span::get)
        });
    }
    if setup.listens {
        builder = builder.on_removal(|key: &Key, value: &Value, cause| {
            let is_new = REPORTED.with_borrow_mut(|reported| reported.insert(value.id()));
            assert!(is_new, "a value of key {} was reported twice", key.name());
            REPORTS.with_borrow_mut(|reports| reports.push((value.id(), cause)));
            may_panic();
        });
    }
    if setup.records {
        builder = builder.record(Recorder::to_memory(16));
    }
    if let Some(span) = setup.time_to_live {
        builder = builder.time_to_live(span.get());
    }
    if let Some(span) = setup.time_to_idle {
        builder = builder.time_to_idle(span.get());
    }
    if let Some(span) = setup.refresh_after {
        builder = builder.refresh_after(span.get());
    }
    builder.build()
}

pub fn id_of(value: Option<Value>) -> Option<u32> {
    value.as_ref().map(Value::id)
}

impl<'a> Session<'a> {
    pub fn model(&self) -> RefMut<'_, Model<'a>> {
        self.model.borrow_mut()
    }

    fn next_call(&self) -> Option<Call> {
        self.calls.borrow_mut().pop_front()
    }

    /// The body of a closure that the cache calls.
    pub fn nest(&self, Nested(count): Nested) {
        may_panic();
        let depth = self.depth.replace(self.depth.get() + 1);
        let count = if depth < MAX_DEPTH { count % 4 } else { 0 };
        (0..count).filter_map(|_| self.next_call()).for_each(|call| self.step(call));
        self.depth.set(depth);
    }

    fn held(&self) -> BTreeMap<u8, u32> {
        let mut held = BTreeMap::new();
        for (key, value) in &self.cache {
            assert_eq!(held.insert(key.name(), value.id()), None, "a key came twice");
        }
        held
    }

    fn step(&self, call: Call) {
        self.apply(call);
        let held = without_panics(|| self.held());
        self.model().reconcile(&held, REPORTS.take());
        if matches!(call, Call::Clear | Call::Purge) && self.depth.get() == 0 {
            let listens = REPORTED.with_borrow(|reported| !reported.is_empty());
            assert!(!listens || self.model().expired.is_empty(), "an expired value stayed");
            let kept: BTreeSet<_> = held.into_values().chain([0]).collect();
            let is_due = |id: &u32| !kept.contains(id) && !self.excused.borrow().contains(id);
            assert_eq!(tracked::undropped().into_iter().find(is_due), None, "not dropped");
        }
    }

    fn apply(&self, call: Call) {
        let cache = &self.cache;
        match call {
            Call::Insert(key, recipe) => self.insert(key, recipe, None, |k, v| cache.insert(k, v)),
            Call::InsertWithTtl(key, recipe, span) => {
                self.insert(key, recipe, Some(span), |k, v| cache.insert_with_ttl(k, v, span.get()))
            }
            Call::InsertWithCost(key, recipe, cost) => {
                self.insert(key, recipe, None, |k, v| cache.insert_with_cost(k, v, cost.get()))
            }
            Call::Fill(Name(first), count) => {
                let keys = (first..).take(usize::from(count % 32));
                keys.for_each(|key| self.step(Call::Insert(Name(key), Recipe::PLAIN)));
            }
            Call::Get(Name(key)) => {
                let expected = self.model().read(key);
                assert_eq!(id_of(cache.get(&Key::new(key))), expected);
            }
            Call::GetWith(Name(key), nested) => {
                let expected = self.model().read(key);
                let outlast = |value: &Value| {
                    self.nest(nested);
                    value.id()
                };
                assert_eq!(cache.get_with(&Key::new(key), outlast), expected);
            }
            Call::Peek(Name(key)) => {
                let expected = self.model().peek(key);
                assert_eq!(id_of(cache.peek(&Key::new(key))), expected);
                assert_eq!(cache.contains_key(&Key::new(key)), expected.is_some());
            }
            Call::Remove(Name(key)) => self.remove(key),
            Call::Update(Name(key), recipe, nested) => self.update(key, recipe, nested),
            Call::Load(Name(key), recipe, caller, nested) => self.load(key, recipe, caller, nested),
            // A `HashMap` leaks when a destructor panics.
            Call::LoadMany { keys, recipes, task, nested } => {
                without_panics(|| self.load_many(keys, recipes, task, nested));
            }
            Call::Retain(bits) => {
                let keep = |key: u8| bits >> (key % 8) & 1 == 1;
                cache.retain(|key, _| {
                    may_panic();
                    keep(key.name())
                });
                self.model().retain(keep);
            }
            Call::Clear => {
                cache.clear();
                self.model().clear();
            }
            Call::Purge => cache.purge_expired(),
            Call::Measure => {
                let measured = (cache.len(), u128::from(cache.weight()), cache.capacity());
                let model = self.model();
                assert_eq!(measured, (model.entries.len(), model.weight(), model.capacity));
            }
            Call::SetCapacity(capacity) => {
                self.model().resize(capacity.get());
                cache.set_capacity(capacity.get());
            }
            Call::Advance(span) => {
                self.clock.advance(span.get());
                self.model().advance(span);
            }
            Call::Iterate(before, nested) => self.iterate(before, nested),
            Call::Panic(fuse) if self.depth.get() == 0 && FUSE.get().is_none() => self.panic(fuse),
            Call::Panic(_) => {}
        }
    }

    fn insert(
        &self,
        Name(key): Name,
        recipe: Recipe,
        lifetime: Option<Span>,
        insert: impl FnOnce(Key, Value) -> bool,
    ) {
        let id = self.model().next_id();
        self.model().peek(key);
        let stored = insert(Key::new(key), Value::new(id, recipe));
        assert_eq!(stored, self.model().write(key, id, recipe, lifetime));
    }

    fn remove(&self, key: u8) {
        let expected = self.model().remove(key);
        assert_eq!(id_of(self.cache.remove(&Key::new(key))), expected);
        if let Some(id) = expected.filter(|id| !self.excused.borrow().contains(id)) {
            assert!(self.depth.get() > 0 || !tracked::undropped().contains(&id), "not dropped");
        }
    }

    fn iterate(&self, before: u8, nested: Nested) {
        let lineages = || -> BTreeSet<_> {
            self.model().entries.iter().map(|(&key, entry)| (key, entry.first_id)).collect()
        };
        let at_start = lineages();
        let mut keys = self.cache.iter().map(|(key, _)| key.name());
        let mut seen: Vec<_> = keys.by_ref().take(before.into()).collect();
        self.nest(nested);
        seen.extend(keys);
        for (key, _) in at_start.intersection(&lineages()) {
            assert_eq!(seen.iter().filter(|&seen| seen == key).count(), 1, "key {key} stayed");
        }
    }

    fn panic(&self, fuse: u8) {
        let Some(call) = self.next_call() else { return };
        let before = self.held();
        let first_new_id = self.model().next_id();
        FUSE.set(Some(fuse % 32));
        let panicked = catch_unwind(AssertUnwindSafe(|| self.step(call))).is_err();
        assert_eq!(FUSE.take().is_none(), panicked, "the panic did not reach the caller");
        if !panicked {
            return;
        }
        self.depth.set(0);
        self.cache.validate();
        let touched = self.model().touched.clone();
        let mut excused = self.excused.borrow_mut();
        excused.extend(touched.iter().filter_map(|key| before.get(key)).chain(&[0]));
        excused.extend(first_new_id..self.model().next_id());
        touched.into_iter().for_each(|key| drop(self.cache.remove(&Key::new(key))));
        self.cache.purge_expired();
        self.cache.set_capacity(self.model().capacity);
        self.model().recover(&self.held(), REPORTS.take());
    }
}
