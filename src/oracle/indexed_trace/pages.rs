//! Zeroed memory for a large table that is read at random.
//!
//! With ordinary pages, each access to a table of a hundred megabytes also walks the page tables,
//! which takes longer than the access itself. So a large table asks for huge pages.

use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

pub(super) enum Pages {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl Pages {
    pub fn zeroed(bytes: usize) -> Self {
        let Some(Ok(map)) = (bytes >= HUGE_PAGE).then(|| MmapMut::map_anon(bytes)) else {
            return Self::Heap(vec![0; bytes]);
        };
        // It is only advice: without huge pages the table is just slower.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Self::Mapped(map)
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

impl DerefMut for Pages {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}
