//! gzip, zstd and xz.

use std::io::{self, Read};
use std::{fmt, path::Path};

use super::source::Source;

/// How a trace file is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// gzip, usually named `.gz`.
    Gzip,
    /// Zstandard, usually named `.zst`.
    Zstd,
    /// xz, usually named `.xz`.
    Xz,
}

impl Compression {
    /// What a file of this name should be written with. Readers go by the first bytes instead.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "gz" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            "xz" => Some(Self::Xz),
            _ => None,
        }
    }

    pub(super) fn from_magic(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, 0..0x20, ..] | [0x1f, 0x8b] | [0x1f, 0x8b, 8] => Some(Self::Gzip),
            // Parallel compressors start with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    /// Decompresses every member of `source`, so that files joined by `cat` read as one.
    pub(super) fn expand(self, source: Source) -> io::Result<Source> {
        let decoder: Box<dyn Read + Send> = match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(source)),
            Self::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(source)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(source)?;
                // Large traces are often packed with `zstd --long`.
                decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                Box::new(decoder)
            }
        };
        Ok(Source::new(Expanded { decoder, compression: self }))
    }
}

impl fmt::Display for Compression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
        })
    }
}

/// Puts a decoder's errors into plain words.
struct Expanded {
    decoder: Box<dyn Read + Send>,
    compression: Compression,
}

impl Read for Expanded {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(into).map_err(|error| {
            let state = match error.kind() {
                _ if error.raw_os_error().is_some() => return error,
                io::ErrorKind::UnexpectedEof => "cut off",
                _ => "damaged",
            };
            let cause = format!("the {} data is {state} ({error})", self.compression);
            io::Error::new(error.kind(), cause)
        })
    }
}
