//! Records a command, and holds the run against a native one.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Output;
use std::sync::Arc;

use assert_cmd::Command;
use pagetape_formats::tape::Tape;
use pagetape_formats::{Access, Event, FileSource, Task, Trace, Walker};

use super::{TIME_LIMIT, pagetape};

/// The variable and value that keep glibc from using `rseq`.
pub const NO_RSEQ: (&str, &str) = ("GLIBC_TUNABLES", "glibc.pthread.rseq=0");

pub fn native(command: &[impl AsRef<OsStr>]) -> Output {
    Command::new(&command[0]).args(&command[1..]).timeout(TIME_LIMIT).output().unwrap()
}

/// A run under `pagetape record`, with its verified tape.
pub struct Recording {
    pub output: Output,
    pub tape: Tape,
}

impl Recording {
    pub fn of(flags: &[&str], command: &[impl AsRef<OsStr>]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.tape");
        let mut recorder = pagetape();
        recorder.args(["record", "--quiet", "-o"]).arg(&path).args(flags).arg("--").args(command);
        let output = recorder.output().unwrap();
        assert!(path.exists(), "no tape with {flags:?}: {output:?}");
        Self { output, tape: verified(&path) }
    }

    /// Also checks that it gave the output and the status of `native`.
    pub fn like(native: &Output, flags: &[&str], command: &[impl AsRef<OsStr>]) -> Self {
        let recording = Self::of(flags, command);
        let text =
            |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(2000)]).into_owned();
        let status = native.status.code().or(native.status.signal().map(|signal| 128 + signal));
        let context =
            format!("{flags:?} {:?}: {}", command[0].as_ref(), text(&recording.output.stderr));
        assert_eq!(recording.output.status.code(), status, "{context}");
        let (traced, own) = (&recording.output.stdout, &native.stdout);
        assert!(traced == own, "{context}\n{}\ninstead of\n{}", text(traced), text(own));
        recording
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }

    pub fn events(&self) -> impl Iterator<Item = Event> {
        self.tape.events().unwrap().map(Result::unwrap)
    }

    pub fn accesses(&self) -> Vec<(Task, Access)> {
        let (mut walker, mut all) = (Walker::default(), Vec::new());
        for event in self.events() {
            walker.accesses(&event, |task, access| all.push((task, access))).unwrap();
        }
        all
    }

    /// The 4 KiB pages that each process touched, and whether it dirtied them.
    pub fn pages(&self) -> BTreeSet<(u32, u64, bool)> {
        let mut pages = BTreeMap::new();
        for (task, access) in self.accesses() {
            for page in access.address.0 >> 12..=access.last().0 >> 12 {
                *pages.entry((task.process.0, page)).or_default() |= access.kind.stores();
            }
        }
        pages.into_iter().map(|((process, page), dirty)| (process, page, dirty)).collect()
    }
}

pub fn verified(path: &Path) -> Tape {
    pagetape().arg("verify").arg(path).assert().success();
    Tape::open(Arc::new(FileSource::new(std::fs::File::open(path).unwrap()).unwrap())).unwrap()
}
