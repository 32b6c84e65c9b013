//! Files, folders and standard input.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::stream::Stream;
use crate::{ByteSource, Error, FileSource, Result};

/// Each file of a folder is a thread, and each running thread keeps a decompressor.
const MAX_FILES: usize = 4096;
/// Only one window's files are open at a time.
const MAX_FILES_IN_RUN: usize = 1 << 16;

pub(super) fn file(mut file: File) -> Result<Stream> {
    // A shell may hand over a file that it has read a part of.
    if file.metadata()?.is_file() && file.stream_position()? == 0 {
        Ok(Stream::of_source(Arc::new(FileSource::new(file)?)))
    } else {
        Stream::of_pipe(Box::new(file))
    }
}

pub(super) fn standard_input() -> Result<Stream> {
    #[cfg(unix)]
    return file(std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned()?.into());
    #[cfg(not(unix))]
    return Stream::of_pipe(Box::new(io::stdin()));
}

/// What a folder holds that may be part of a drmemtrace run.
pub(crate) struct Folder {
    /// By name. Those of a window are called `window.0000/NAME`.
    pub files: Vec<(String, Stream)>,
    /// How many windows were recorded, but not converted.
    pub raw_windows: usize,
}

/// Lists a folder, or its `trace` folder, where drmemtrace puts a run's files.
pub(super) fn folder(path: &Path) -> Result<Folder> {
    let inner = path.join("trace");
    let traces = if inner.is_dir() { &inner } else { path };
    let (mut files, converted) = (files_in(traces, "")?, windows_in(traces));
    for window in &converted {
        files.extend(files_in(&traces.join(window), &format!("{window}/"))?);
        if files.len() > MAX_FILES_IN_RUN {
            return Err(Error::Refused(format!("it has more than {MAX_FILES_IN_RUN} files")));
        }
    }
    files.sort_by(|a, b| a.0.cmp(&b.0));
    let raw_windows = windows_in(&path.join("raw")).difference(&converted).count();
    Ok(Folder { files, raw_windows })
}

/// The number in a name such as `window.0003`.
pub(crate) fn window_number(name: &str) -> Option<u64> {
    name.strip_prefix("window.")?.parse().ok()
}

fn windows_in(folder: &Path) -> BTreeSet<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    names.filter(|name| window_number(name).is_some() && folder.join(name).is_dir()).collect()
}

fn files_in(folder: &Path, prefix: &str) -> Result<Vec<(String, Stream)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, name) = (entry.path(), format!("{prefix}{}", entry.file_name().display()));
        let metadata = fs::metadata(&path).map_err(|e| Error::Refused(format!("{name}: {e}")))?;
        if !metadata.is_file() {
            continue;
        }
        if files.len() == MAX_FILES {
            return Err(Error::Refused(format!("the folder has more than {MAX_FILES} files")));
        }
        files.push((name, Stream::of_source(Arc::new(ClosedFile { path, size: metadata.len() }))));
    }
    Ok(files)
}

/// A file that is opened for each read, since a run can have more threads than we have descriptors.
struct ClosedFile {
    path: PathBuf,
    size: u64,
}

impl ByteSource for ClosedFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(buffer)
    }
}
