//! The adaptive policy's time, which counts events in units of the shard's size.
//!
//! A *turnover* is as many events as the shard has entries. Since times and shares are fractions of
//! that, they keep their meaning through a resize and fit in few bits at any size.

/// One turnover on a [`Time`], and the whole of the shard as a share.
pub(super) const WHOLE: u32 = 1 << 24;

/// Wraps every 256 turnovers. Only a main queue that has stood still for that long is misjudged,
/// and only until its age has grown again.
#[derive(Clone, Copy, Default)]
pub(super) struct Time(u32);

impl Time {
    /// Says whether a multiple of `period`, a power of two, was passed.
    #[inline]
    pub fn advance(&mut self, step: u32, period: u32) -> bool {
        let before = self.0;
        self.0 = before.wrapping_add(step);
        before ^ self.0 >= period
    }

    #[inline]
    pub fn stamp(self, mark: bool) -> Stamp {
        Stamp((self.0 >> 16) as u16 & !1 | u16::from(mark))
    }

    #[inline]
    pub fn since(self, stamp: Stamp) -> u32 {
        u32::from(self.stamp(false).0.wrapping_sub(stamp.0 & !1)) << 16
    }
}

/// A time, to 1/128 of a turnover, and a mark whose meaning depends on where it is kept.
#[derive(Clone, Copy, Default)]
pub(super) struct Stamp(pub u16);

impl Stamp {
    #[inline]
    pub fn is_marked(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline]
    pub fn marked(self, mark: bool) -> Self {
        Self(self.0 & !1 | u16::from(mark))
    }
}
