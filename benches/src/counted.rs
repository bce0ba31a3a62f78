//! The calls whose instructions are counted.

/// The capacity of the cache, which holds `u64` keys and values.
pub const ENTRIES: u64 = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Call {
    GetAndInsert,
    GetOrLoad,
    GetOrLoadWithTtl,
    QuickCache,
}

impl Call {
    pub fn label(self) -> &'static str {
        match self {
            Self::GetAndInsert => "`get`, then `insert`",
            Self::GetOrLoad => "`get_or_load`",
            Self::GetOrLoadWithTtl => "The same, time to live",
            Self::QuickCache => "quick_cache's `get_or_insert_with`",
        }
    }
}
