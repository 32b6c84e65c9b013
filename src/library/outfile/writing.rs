//! Writes a file through a draft, or a stream in place.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::drafts::Draft;
use crate::library::error::{Context, Error, Result};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// A file on its way to a path. Dropped without [`Self::commit`], it leaves that path as it was.
pub struct OutFile {
    path: PathBuf,
    /// `None` for a stream, which is written in place.
    draft: Option<Draft>,
}

impl OutFile {
    /// Starts to write `path`, or what it links to, and gives the file to write.
    pub fn create(path: &Path) -> Result<(Self, File)> {
        match open_stream(path)? {
            Some(stream) => Ok((Self { path: path.into(), draft: None }, stream)),
            None => Self::replace(&link_target(path)),
        }
    }

    /// As [`Self::create`], but a link or a device at `path` is replaced, never written through.
    pub fn replace(path: &Path) -> Result<(Self, File)> {
        let (draft, file) = Draft::create(folder_of(path)).context(|| failed(path))?;
        inherit_mode(&file, path).context(|| failed(path))?;
        Ok((Self { path: path.into(), draft: Some(draft) }, file))
    }

    /// Fails now, and not after long work, if `path` cannot be written.
    pub fn probe(path: &Path) -> Result<()> {
        // To open a pipe and close it again would end its reader.
        if path == "-" || is_stream(path) { Ok(()) } else { Self::create(path).map(drop) }
    }

    /// Puts the file in its place. Whatever buffers it must have been flushed.
    pub fn commit(self) -> Result<()> {
        let Some(draft) = self.draft else { return Ok(()) };
        draft.rename(&self.path).context(|| failed(&self.path))
    }
}

/// Whether it is a device, a pipe, or a name such as `/dev/stdout` for a file that is open already.
pub fn is_stream(path: &Path) -> bool {
    let is_descriptor = |link: PathBuf| {
        let folder = folder_of(&link).canonicalize().unwrap_or_default();
        folder == Path::new("/dev/fd") || folder.starts_with("/proc") && folder.ends_with("fd")
    };
    fs::metadata(path)
        .is_ok_and(|found| !found.is_dir() && (!found.is_file() || links(path).any(is_descriptor)))
}

/// Opens `path` if it is a stream, and refuses a folder.
pub(crate) fn open_stream(path: &Path) -> Result<Option<File>> {
    if path.is_dir() {
        return Err(Error::Failed(format!("{}: it is a folder", failed(path))));
    }
    // After `>> log`, /dev/stdout must leave what the log holds.
    let open = || File::options().write(true).append(path.is_file()).open(path);
    is_stream(path).then(open).transpose().context(|| failed(path))
}

/// `path`, and each path that its chain of symbolic links leads to.
fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    let next = |link: &PathBuf| Some(link.with_file_name(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), next).take(MAX_LINKS)
}

/// The file that a write to `path` reaches, which need not exist yet.
pub(crate) fn link_target(path: &Path) -> PathBuf {
    links(path).last().unwrap_or_default()
}

/// Where a recording is written until it is complete.
pub(crate) fn partial_path(path: &Path) -> PathBuf {
    link_target(path).with_added_extension("partial")
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."))
}

/// Gives `file` the mode of the file that it will replace, and its owner where that is allowed.
pub(crate) fn inherit_mode(file: &File, replaced: &Path) -> io::Result<()> {
    let Some(old) = fs::symlink_metadata(replaced).ok().filter(fs::Metadata::is_file) else {
        return Ok(());
    };
    #[cfg(not(unix))]
    let mode = old.permissions();
    #[cfg(unix)]
    let mode = {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        let owners = [(None, Some(old.gid())), (Some(old.uid()), None)];
        let is_kept = owners.map(|(user, group)| fchown(file, user, group).is_ok()) == [true; 2];
        // Set-id bits must not pass to another owner.
        fs::Permissions::from_mode(old.mode() & if is_kept { 0o7777 } else { 0o777 })
    };
    // File systems without modes refuse any change.
    if file.metadata()?.permissions() == mode { Ok(()) } else { file.set_permissions(mode) }
}

/// The context for a failure to write `path`.
pub fn failed(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
