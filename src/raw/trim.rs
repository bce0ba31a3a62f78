//! Returns to the allocator the chunks whose slots are all free.

use std::cmp::Reverse;
use std::mem::{replace, take};

use super::slots::Cells;
use super::table::Table;
use super::writer::Ledger;
use crate::policy::Slot;

/// Chunks freed per hold of the lock.
const BATCH: usize = 32;

impl<K, V, S> Table<K, V, S> {
    /// Takes the whole free list and sorts it out without the lock. Writers that come meanwhile
    /// find no free slot, and add a chunk.
    pub(crate) fn trim(&self, shard: usize) {
        let Some((mut free, chunks)) = self.lock(shard).ledger.take_free_if_worthwhile() else {
            return;
        };
        let chunk_of = |slot| Cells::<K, V>::locate(slot).0;
        let mut free_in = vec![0; chunks];
        free.iter().for_each(|&slot| free_in[chunk_of(slot)] += 1);
        let is_empty = |chunk: usize| free_in[chunk] == Cells::<K, V>::slots_of(chunk).len();
        free.retain(|&slot| !is_empty(chunk_of(slot)));
        free.shrink_to_fit();
        let empty: Vec<_> = (0..chunks).filter(|&chunk| is_empty(chunk)).collect();
        for batch in empty.chunks(BATCH) {
            let mut writer = self.lock(shard);
            for &chunk in batch {
                // SAFETY: this call took each of its slots off the free list, and gives none back.
                // It owns the guard, so no `Headers` is alive.
                unsafe { writer.entries.cells.free_chunk(chunk) };
                writer.ledger.freed_chunks.push(Reverse(chunk));
            }
        }
        let ledger = &mut *self.lock(shard).ledger;
        ledger.untrimmed = free.len();
        let freed_meanwhile = replace(&mut ledger.free, free);
        ledger.free.extend(freed_meanwhile);
        ledger.retired.shrink_to_fit();
    }
}

impl<S> Ledger<S> {
    /// The free list and the number of chunks, if enough slots have become free to repay looking
    /// at them all.
    fn take_free_if_worthwhile(&mut self) -> Option<(Vec<Slot>, usize)> {
        self.untrimmed = self.free.len().min(self.untrimmed);
        let newly_free = self.free.len() - self.untrimmed;
        let worthwhile = match self.linked {
            0 => !self.free.is_empty(),
            linked => newly_free > linked as usize / 2 + self.untrimmed / 64,
        };
        worthwhile.then(|| (take(&mut self.free), self.chunks))
    }
}
