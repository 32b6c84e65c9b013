//! An output that is written while another file is read.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use pagetape_formats::FileSource;
use pagetape_formats::tape::Tape;

use crate::outfile;

/// A file that names itself in its errors, since the work that writes it also reads another.
pub struct Named {
    file: File,
    failed: String,
}

impl Named {
    pub fn new(file: File, path: &Path) -> Self {
        Self { file, failed: outfile::failed(path) }
    }

    fn explain(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.failed))
    }

    /// A nameless file for a tape on its way to `path`, on the same disk if that can be.
    pub fn scratch(path: &Path) -> Result<Self> {
        let beside = std::path::absolute(path)?
            .parent()
            .filter(|_| !path.exists() || path.is_file())
            .map(tempfile::tempfile_in);
        let file = beside.unwrap_or_else(tempfile::tempfile);
        Ok(Self::new(file.with_context(|| outfile::failed(path))?, path))
    }

    pub fn into_tape(self) -> Result<Tape> {
        Ok(Tape::open(Arc::new(FileSource::new(self.file)?))?)
    }
}

impl Write for Named {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| self.explain(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().map_err(|error| self.explain(&error))
    }
}
