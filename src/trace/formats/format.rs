//! The list of formats. A new one is a file with a [`Spec`], and an entry here.

use std::{error::Error, fmt, path::Path, str::FromStr};

use super::decode::{Opened, Opening};
use super::error::quote;
use super::*;

macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident => $spec:expr,)*) => {
        /// The layout of a trace file. It prints and parses as the value of `--format`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Format {
            $($(#[$doc])* $variant,)*
        }

        impl Format {
            /// Every format.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub(super) fn spec(self) -> &'static Spec {
                match self {
                    $(Self::$variant => &$spec,)*
                }
            }
        }
    };
}

// Detection takes the first that recognises a file, so special cases come before general ones.
formats! {
    /// The recorder's own.
    Farsight => farsight::SPEC,
    /// libCacheSim's records of 24 bytes.
    OracleGeneral => oracle_general::SPEC,
    /// Bare 32-bit keys, big-endian.
    U32Be => integers::U32_BE,
    /// Bare 64-bit keys, big-endian.
    U64Be => integers::U64_BE,
    /// Bare 32-bit keys, little-endian.
    U32Le => integers::U32_LE,
    /// Bare 64-bit keys, little-endian.
    U64Le => integers::U64_LE,
    /// The ARC paper's runs of blocks.
    Arc => arc::SPEC,
    /// One key per line.
    Lines => lines::SPEC,
}

/// All that the rest of the code knows of a format.
pub(super) struct Spec {
    pub(super) name: &'static str,
    pub(super) summary: &'static str,
    /// In lower case.
    pub(super) extensions: &'static [&'static str],
    pub(super) layout: Layout,
    /// Whether a file's first bytes are safe to take for this format.
    pub(super) recognises: fn(&[u8]) -> bool,
    pub(super) open: fn(Opening<'_>) -> Opened,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Binary,
    Text,
    /// Text in which the user chooses the columns.
    Table,
}

impl Format {
    /// The name that `--format` takes.
    pub fn name(self) -> &'static str {
        self.spec().name
    }

    /// The layout in a few words.
    pub fn summary(self) -> &'static str {
        self.spec().summary
    }

    /// Whether files of this format are text.
    pub fn is_text(self) -> bool {
        self.spec().layout != Layout::Binary
    }

    /// The format that a file name such as `P3.lis.zst` suggests.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        let name = path.as_ref().file_name()?.to_string_lossy().to_ascii_lowercase();
        name.split_once('.')?.1.rsplit('.').find_map(|extension| {
            Self::ALL.iter().copied().find(|format| format.spec().extensions.contains(&extension))
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Format {
    type Err = ParseFormatError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let found = Self::ALL.iter().find(|format| format.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| ParseFormatError(quote(name.as_bytes())))
    }
}

/// No [`Format`] has this name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseFormatError(String);

impl fmt::Display for ParseFormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = Format::ALL.iter().map(|format| format.name()).collect();
        write!(f, "unknown format {}; the formats are {}", self.0, names.join(", "))
    }
}

impl Error for ParseFormatError {}
