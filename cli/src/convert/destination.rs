//! Where a trace is written. A file appears whole or not at all, and never in an input's place.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::bail;
use farsight::trace::{Compression, Format, WriteOptions};
use same_file::Handle;

use crate::exit::wrong_call;
use crate::{input, output};

pub struct Destination {
    /// `None` for standard output.
    path: Option<PathBuf>,
    force: bool,
}

impl Destination {
    pub fn new(path: Option<PathBuf>, force: bool) -> Self {
        Self { path: path.filter(|path| path != Path::new("-")), force }
    }

    /// Refuses to write to `trace`, under whatever name, link or redirection.
    pub fn spare(&self, trace: &Path) -> anyhow::Result<()> {
        // Opening a named pipe to compare it would disturb it.
        let file = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok()).flatten();
        let read = if trace == Path::new("-") { Handle::stdin().ok() } else { file(trace) };
        let written = self.path.as_deref().map_or_else(|| Handle::stdout().ok(), file);
        let is_file = |handle: &Handle| handle.as_file().metadata().is_ok_and(|it| it.is_file());
        if read.filter(is_file).is_some_and(|read| Some(read) == written) {
            let name = self.name();
            return Err(wrong_call(format!("{name} is the input, which is never overwritten")));
        }
        Ok(())
    }

    /// The format `asked` for with `flag`, or else the one that the name suggests, or else `usual`.
    pub fn format(
        &self,
        asked: Option<Format>,
        usual: Option<Format>,
        flag: &str,
    ) -> anyhow::Result<Format> {
        asked.or_else(|| Format::from_path(self.path.as_ref()?)).or(usual).ok_or_else(|| {
            let formats = Format::ALL.iter().filter(|format| format.is_writable());
            let names = formats.map(|format| format.name()).collect::<Vec<_>>().join(", ");
            wrong_call(format!("choose the format of {} with {flag}: {names}", self.name()))
        })
    }

    /// How to write `format` here, once it is clear that writing would do no harm.
    pub fn options(&self, format: Format) -> anyhow::Result<WriteOptions> {
        match &self.path {
            None if !format.is_text() && io::stdout().is_terminal() => {
                return Err(wrong_call(format!("{format} is binary; name a file with --out")));
            }
            Some(path) if path.is_dir() => bail!("{} is a directory", self.name()),
            Some(path) if path.is_file() && !self.force && path.metadata()?.len() > 0 => {
                bail!("{} exists; --force replaces it", self.name())
            }
            _ => {}
        }
        let compression = self.path.as_ref().and_then(Compression::from_path);
        Ok(input::apply(WriteOptions::new(format), compression, WriteOptions::compression))
    }

    /// Lets `fill` write the trace, and prints the notes that it returns.
    pub fn write(
        &self,
        fill: impl FnOnce(&mut dyn Write) -> anyhow::Result<Vec<String>>,
    ) -> anyhow::Result<()> {
        let fail = |error| self.failure(error);
        let notes = match &self.path {
            None => fill(&mut io::stdout().lock())?,
            // A device or a named pipe is written to, not replaced.
            Some(path) if path.exists() && !path.is_file() => {
                fill(&mut File::options().write(true).open(path).map_err(fail)?)?
            }
            Some(path) => {
                let path = fs::canonicalize(path).unwrap_or_else(|_| path.clone());
                let mut draft = draft_beside(&path).map_err(fail)?;
                let notes = fill(draft.as_file_mut())?;
                draft.persist(path).map_err(|error| fail(error.error))?;
                notes
            }
        };
        for note in notes {
            output::note(format_args!("{}: {note}", self.name()));
        }
        Ok(())
    }

    pub fn failure(&self, error: io::Error) -> anyhow::Error {
        anyhow::Error::new(error).context(format!("cannot write {}", self.name()))
    }

    fn name(&self) -> String {
        let shown = |path: &PathBuf| output::printable(&path.to_string_lossy());
        self.path.as_ref().map_or_else(|| "standard output".to_owned(), shown)
    }
}

/// A temporary file with the permissions that `path` has or would get.
fn draft_beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let draft =
        tempfile::Builder::new().prefix(".farsight-").make_in(folder, |at| File::create_new(at))?;
    if let Ok(replaced) = path.metadata() {
        draft.as_file().set_permissions(replaced.permissions())?;
    }
    Ok(draft)
}
