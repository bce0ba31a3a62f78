//! What an input decodes to.

use std::time::Duration;

use arbitrary::{Arbitrary, Result, Unstructured};

#[derive(Arbitrary, Debug)]
pub struct Setup {
    pub capacity: Amount,
    pub policy: u8,
    pub shards: u8,
    /// The higher, the fewer different hashes there are: at 255, one.
    pub hashes: u8,
    pub weighted: bool,
    pub listens: bool,
    pub records: bool,
    pub values_expire: bool,
    pub time_to_live: Option<Span>,
    pub time_to_idle: Option<Span>,
    pub refresh_after: Option<Span>,
}

/// A capacity or a weight: mostly small, and sometimes at the end of the range.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Amount(u8);

impl Amount {
    pub fn get(self) -> u64 {
        match u64::from(self.0) {
            small @ ..128 => small % 8,
            medium @ ..250 => medium - 120,
            large => u64::MAX >> (255 - large),
        }
    }
}

/// A duration on or near the edge of any level of a timer wheel, or for ever.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Span(u8);

impl Span {
    pub fn get(self) -> Duration {
        match self.0 {
            255 => Duration::MAX,
            byte => Duration::from_nanos((1 << (byte / 4)) + u64::from(byte % 4) - 1),
        }
    }
}

/// A value to be made.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Recipe {
    pub weight: Amount,
    pub lifetime: Option<Span>,
}

impl Recipe {
    pub const PLAIN: Self = Self { weight: Amount(1), lifetime: None };
}

/// How many of the calls that follow are made from within this call's closure.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Nested(pub u8);

#[derive(Arbitrary, Clone, Copy, Debug, PartialEq)]
pub enum Caller {
    Thread,
    /// Its nested calls are made while it is suspended.
    Task,
    CancelledTask,
}

/// Mostly one of a few keys, so that calls meet.
#[derive(Clone, Copy, Debug)]
pub struct Name(pub u8);

impl Arbitrary<'_> for Name {
    fn arbitrary(input: &mut Unstructured<'_>) -> Result<Self> {
        input.arbitrary().map(|byte: u8| Self(if byte < 128 { byte % 4 } else { byte - 128 }))
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Call {
    Insert(Name, Recipe),
    InsertWithTtl(Name, Recipe, Span),
    InsertWithCost(Name, Recipe, Span),
    /// Enough keys in a row to split the index.
    Fill(Name, u8),
    Get(Name),
    GetWith(Name, Nested),
    Peek(Name),
    Remove(Name),
    Update(Name, Option<Recipe>, Nested),
    /// Without a recipe, the loader fails.
    Load(Name, Option<Recipe>, Caller, Nested),
    LoadMany {
        keys: [Name; 3],
        recipes: Option<[Option<Recipe>; 3]>,
        task: bool,
        nested: Nested,
    },
    /// Keeps the keys whose bit, of eight, is set.
    Retain(u8),
    Clear,
    Purge,
    Measure,
    SetCapacity(Amount),
    Advance(Span),
    /// Stops after so many items, makes the nested calls, and goes on.
    Iterate(u8, Nested),
    /// The next call panics when it has run the user's code so many times.
    Panic(u8),
}
