//! Sets of small numbers, one bit each.

use std::ops::Range;

use crate::raw::prefetch;

#[derive(Clone)]
pub(super) struct Marks(Vec<u64>);

impl Marks {
    /// An empty set for the numbers up to and including `limit`.
    pub fn new(limit: usize) -> Self {
        Self(vec![0; limit / 64 + 1])
    }

    #[inline]
    pub fn contains(&self, number: usize) -> bool {
        self.0[number / 64] >> (number % 64) & 1 == 1
    }

    #[inline]
    pub fn insert(&mut self, number: usize) {
        self.0[number / 64] |= 1 << (number % 64);
    }

    #[inline]
    pub fn remove(&mut self, number: usize) {
        self.0[number / 64] &= !(1 << (number % 64));
    }

    /// How many members of its own word are smaller than `number`.
    #[inline]
    pub fn rank_in_word(&self, number: usize) -> u32 {
        (self.0[number / 64] & ((1 << (number % 64)) - 1)).count_ones()
    }

    pub fn count(&self, range: Range<usize>) -> u64 {
        let words = self.0[range.start / 64..range.end / 64].iter();
        words.map(|word| u64::from(word.count_ones())).sum::<u64>()
            + u64::from(self.rank_in_word(range.end))
            - u64::from(self.rank_in_word(range.start))
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            std::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
                rest &= rest - 1;
                Some(index * 64 + bit)
            })
        })
    }
}

/// A set that also finds its largest member: a 64-way tree, whose bits mark non-empty words below.
pub(super) struct MaxSet {
    leaves: Marks,
    /// From just above the leaves to the root, which is one word.
    levels: Vec<Marks>,
}

impl MaxSet {
    pub fn new(limit: usize) -> Self {
        let mut levels = vec![Marks::new(limit / 64)];
        while let words @ 2.. = levels[levels.len() - 1].0.len() {
            levels.push(Marks::new(words - 1));
        }
        Self { leaves: Marks::new(limit), levels }
    }

    #[inline]
    pub fn contains(&self, number: usize) -> bool {
        self.leaves.contains(number)
    }

    #[inline]
    pub fn prefetch(&self, number: usize) {
        prefetch(self.leaves.0.as_ptr().wrapping_add(number / 64));
    }

    #[inline]
    pub fn insert(&mut self, mut number: usize) {
        self.leaves.insert(number);
        for level in &mut self.levels {
            number /= 64;
            level.insert(number);
        }
    }

    #[inline]
    pub fn remove(&mut self, mut number: usize) {
        self.leaves.remove(number);
        let mut word = self.leaves.0[number / 64];
        for level in &mut self.levels {
            if word != 0 {
                break;
            }
            number /= 64;
            level.remove(number);
            word = level.0[number / 64];
        }
    }

    #[inline]
    pub fn max(&self) -> Option<usize> {
        let mut index = 0;
        for level in self.levels.iter().rev() {
            index = index * 64 + level.0[index].checked_ilog2()? as usize;
        }
        Some(index * 64 + self.leaves.0[index].checked_ilog2()? as usize)
    }

    #[inline]
    pub fn pop_max(&mut self) -> Option<usize> {
        self.max().inspect(|&max| self.remove(max))
    }

    pub fn into_marks(self) -> Marks {
        self.leaves
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_come_out_largest_first_at_every_depth() {
        for limit in [1, 63, 64, 4095, 4096, 262_144, 300_000] {
            let mut members = vec![limit, limit - 1, limit / 2, limit / 65, 0];
            members.dedup();
            let mut set = MaxSet::new(limit);
            members.iter().for_each(|&member| set.insert(member));
            assert_eq!(std::iter::from_fn(|| set.pop_max()).collect::<Vec<_>>(), members);
        }
    }
}
