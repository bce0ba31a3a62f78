//! Linux's monotonic clock in nanoseconds, exact and as of the kernel's last tick.

#[inline(always)]
pub(crate) fn exact() -> u64 {
    read(libc::CLOCK_MONOTONIC)
}

/// Never ahead of [`exact`], and several times quicker to read.
#[inline(always)]
pub(crate) fn at_last_tick() -> u64 {
    read(libc::CLOCK_MONOTONIC_COARSE)
}

#[inline(always)]
fn read(clock: libc::clockid_t) -> u64 {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::uninit();
    // SAFETY: the pointer is valid for a `timespec`, which a call that returns 0 has filled.
    let time = unsafe {
        assert!(libc::clock_gettime(clock, time.as_mut_ptr()) == 0, "the system has no clock");
        time.assume_init()
    };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
