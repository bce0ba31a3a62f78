//! The recorder, its file format, and the sampler behind the live gauge.

mod codec;
mod recorder;
mod recording;
mod ring;
mod sampler;
mod sink;

#[cfg(feature = "formats")]
pub(crate) use codec::{Decoder, Encoder, MAGIC};
pub use recorder::{Recorder, RecorderBuilder};
pub use recording::Recording;
pub(crate) use sampler::*;

/// How many places there are in the order in which keys join a sample.
const RANKS: u32 = 1 << 27;

/// A key's place in that order, from bits of its hash that neither shards nor indexes use.
#[inline]
fn rank(hash: u64) -> u32 {
    (hash >> 29) as u32 % RANKS
}
