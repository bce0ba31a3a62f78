//! One shard without its lock: lookups, and the way to the lock.

use equivalent::Equivalent;

use super::bucket::{NO_SLOT, tag_of};
use super::readers::{Reader, Readers};
use super::refs::EntryRef;
use super::slots::prefetch;
use super::table::Entries;
use super::writer::{Writer, WritersSide};
use crate::hint::cold_path;

/// The parts of one shard of one [`Table`](super::Table).
pub(crate) struct Shard<'a, K, V, S> {
    pub(super) entries: &'a Entries<K, V>,
    pub(super) writers: &'a WritersSide<S>,
    pub(super) readers: &'a Readers,
}

impl<K, V, S> Clone for Shard<'_, K, V, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S> Copy for Shard<'_, K, V, S> {}

pub(crate) enum Probed<'a, K, V> {
    Found(EntryRef<'a, K, V>),
    Absent,
    /// Only [`Shard::find`] can tell.
    Unsure,
}

impl<'a, K, V, S> Shard<'a, K, V, S> {
    #[inline(always)]
    pub(crate) fn lock(self) -> Writer<'a, K, V, S> {
        Writer::new(self.entries, self.writers, self.readers)
    }

    /// Compare with [`Writer::changes`].
    #[inline(always)]
    pub(crate) fn changes(self) -> u64 {
        self.writers.changes()
    }

    /// The calling thread's record, if it has one already.
    #[inline(always)]
    pub(crate) fn enrolled_reader(self) -> Option<Reader<'a>> {
        self.readers.enrolled()
    }

    /// Fetches the lines that every write needs, which another core may have had last.
    #[inline(always)]
    pub(crate) fn prefetch_ledger(self) {
        let ledger = std::ptr::from_ref(self.writers).cast::<[u8; 64]>();
        (0..5).for_each(|line| prefetch(ledger.wrapping_add(line)));
    }

    /// Fetches the first of a lookup's two lines.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(self, hash: u32) {
        prefetch(self.entries.index.probe(hash).0.bucket());
    }

    /// Fetches the second, which the first names. A few keys in a hundred share their tag or have
    /// overflowed, and their lookups would otherwise wait for memory alone.
    #[inline(always)]
    pub(crate) fn prefetch_entry(self, hash: u32) {
        let (mut probe, _) = self.entries.index.probe(hash);
        loop {
            let (bucket, tag) = (probe.bucket(), tag_of(hash));
            let mut is_matched = false;
            for lane in bucket.matching(tag) {
                self.entries.cells.prefetch(bucket.slot(lane));
                is_matched = true;
            }
            if is_matched || bucket.overflow(tag) == 0 || probe.advance().is_none() {
                return;
            }
        }
    }

    /// Looks at the first likely cell, which nearly always settles it, in straight-line code.
    #[inline(always)]
    pub(crate) fn probe_once<Q: Equivalent<K> + ?Sized>(
        self,
        reader: impl FnOnce() -> Option<Reader<'a>>,
        hash: u32,
        key: &Q,
    ) -> Probed<'a, K, V> {
        let entries = self.entries;
        let (probe, shape) = entries.index.probe(hash);
        let bucket = probe.bucket();
        if let Some(lane) = bucket.matching(tag_of(hash)).next() {
            let slot = bucket.slot(lane);
            if slot != NO_SLOT
                && let Some(reader) = reader().filter(|reader| reader.belongs_to(self.readers))
                && let Some(announcement) = reader.try_announce(entries.name | u64::from(slot))
                && bucket.confirms(lane, slot)
            {
                // SAFETY: announced and then seen in a cell.
                let entry = unsafe { EntryRef::new(entries, slot, announcement) };
                entry.prefetch_value();
                if key.equivalent(entry.key()) {
                    return Probed::Found(entry);
                }
            }
        } else if bucket.overflow(tag_of(hash)) == 0 && entries.index.shape() == shape {
            return Probed::Absent;
        }
        cold_path();
        Probed::Unsure
    }

    /// Finds `key` without a lock. A key that stays linked is never missed.
    #[inline(always)]
    pub(crate) fn find<Q: Equivalent<K> + ?Sized>(
        self,
        hash: u32,
        key: &Q,
    ) -> Option<EntryRef<'a, K, V>> {
        Self::search(self.entries, self.readers, hash, key)
    }

    #[inline(never)]
    fn search<Q: Equivalent<K> + ?Sized>(
        entries: &'a Entries<K, V>,
        readers: &'a Readers,
        hash: u32,
        key: &Q,
    ) -> Option<EntryRef<'a, K, V>> {
        'again: loop {
            let (mut probe, shape) = entries.index.probe(hash);
            loop {
                let bucket = probe.bucket();
                for lane in bucket.matching(tag_of(hash)) {
                    let slot = bucket.slot(lane);
                    if slot == NO_SLOT {
                        continue;
                    }
                    let announcement = readers.current().announce(entries.name | u64::from(slot));
                    if !bucket.confirms(lane, slot) {
                        // Overwritten, removed or moved by a split: the key may still be there.
                        cold_path();
                        continue 'again;
                    }
                    // SAFETY: announced and then seen in a cell.
                    let entry = unsafe { EntryRef::new(entries, slot, announcement) };
                    if key.equivalent(entry.key()) {
                        return Some(entry);
                    }
                }
                if bucket.overflow(tag_of(hash)) == 0 || probe.advance().is_none() {
                    break;
                }
            }
            // A split erases entries only after it has changed the shape.
            if entries.index.shape() == shape {
                return None;
            }
        }
    }
}
