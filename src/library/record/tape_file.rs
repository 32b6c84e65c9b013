//! The file in which a tape is recorded.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use super::recording::Destination;
use crate::library::error::{Context, Error, Result};
use crate::library::outfile::{failed, inherit_mode, link_target, open_stream, partial_path};

/// A tape's file while it is being written.
#[derive(Default)]
pub struct TapeFile {
    /// What to call the finished tape.
    pub name: String,
    /// How a message about a failure to write it starts.
    pub failure: String,
    /// Its path now, and the one that it gets when it is complete.
    rename: Option<(PathBuf, PathBuf)>,
}

impl TapeFile {
    pub fn create(destination: &Destination) -> Result<(Self, Option<File>)> {
        let path = match destination {
            Destination::File(path) => path,
            Destination::Temporary => return Self::temporary(),
            Destination::Nowhere => {
                let failure = "the recording was cut short".into();
                return Ok((Self { failure, ..Self::default() }, None));
            }
        };
        let name = path.display().to_string();
        if let Some(stream) = open_stream(path)? {
            return Ok((Self { name, failure: failed(path), rename: None }, Some(stream)));
        }
        let (partial, path) = (partial_path(path), link_target(path));
        let file = create_partial(&partial)?;
        inherit_mode(&file, &path).context(|| failed(&partial))?;
        let failure = format!("{} (`pagetape repair` recovers what it holds)", failed(&partial));
        Ok((Self { name, failure, rename: Some((partial, path)) }, Some(file)))
    }

    fn temporary() -> Result<(Self, Option<File>)> {
        let folder = std::env::temp_dir();
        let failure =
            format!("cannot write the tape in {}; set TMPDIR, or give -o", folder.display());
        let file = tempfile::tempfile().context(|| failure.clone())?;
        Ok((Self { name: "the recording".into(), failure, rename: None }, Some(file)))
    }

    /// Gives the complete tape its name.
    pub fn commit(&self) -> Result<()> {
        let Some((partial, path)) = &self.rename else { return Ok(()) };
        fs::rename(partial, path).map_err(|error| {
            let whole = partial.display();
            Error::Failed(format!("{}: {error}; the whole tape is {whole}", failed(path)))
        })
    }

    /// Removes the file of a recording that never began.
    pub fn discard(&self) {
        if let Some((partial, _)) = &self.rename {
            let _ = fs::remove_file(partial);
        }
    }
}

/// A new file, locked. One that was left there is unlinked and not emptied, as it may be a link.
fn create_partial(partial: &Path) -> Result<File> {
    let lock = |file: &File| match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::Failed(format!(
            "{}: another recording is writing it; choose another name with -o",
            failed(partial)
        ))),
        _ => Ok(()),
    };
    let old = partial.is_file().then(|| File::open(partial).ok()).flatten();
    old.as_ref().map_or(Ok(()), lock)?;
    let _ = fs::remove_file(partial);
    let file = File::create_new(partial).context(|| failed(partial))?;
    lock(&file).map(|()| file)
}
