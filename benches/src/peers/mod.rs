//! Every cache behind one interface, each set up as its documentation advises.

#[cfg(feature = "full")]
pub mod full;
pub mod light;

pub trait Peer<K, V>: Sync {
    /// Clones the value out, and counts as a use of the entry.
    fn get(&self, key: &K) -> Option<V>;

    fn insert(&self, key: K, value: V);

    /// Inserts before any other thread has the cache.
    fn preload(&mut self, key: K, value: V) {
        self.insert(key, value);
    }

    /// Finishes the work that the cache has put off.
    fn settle(&self) {}

    /// How many entries there are, if the cache can say.
    fn entries(&self) -> Option<usize>;
}
