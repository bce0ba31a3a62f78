//! Most recently used: LRU's list, evicted from the other end.

pub(crate) type Mru = super::lru::Recency<true>;
