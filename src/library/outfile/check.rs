//! The one check that an output is not an input, the program, or another output.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::writing::{OutFile, folder_of, is_stream, link_target, partial_path};
use crate::library::error::{Error, Result};
use crate::library::settings::TlbArg;

/// As many scripts as Linux follows to an executable.
const MAX_INTERPRETERS: usize = 5;
/// A wrapper such as `env` or `nice` names its program among this many arguments.
const WRAPPER_WORDS: usize = 16;
/// A drmemtrace run keeps its files in `trace/window.N/`.
const FOLDER_DEPTH: usize = 3;
/// What we write is never a part of a folder's trace, so it may be written there again.
const OWN_ENDINGS: [&str; 5] = ["tape", "bundle", "html", "csv", "json"];

/// What is the same for all the names of one file.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    #[cfg(unix)]
    Inode(u64, u64),
    /// The path without links of a file that has no inode yet.
    Path(PathBuf),
}

impl Identity {
    /// A device or a pipe has none: it holds nothing that could be lost.
    fn of(path: &Path) -> Option<Self> {
        match fs::metadata(path) {
            Ok(found) if !found.is_file() => None,
            #[cfg(unix)]
            Ok(found) => {
                use std::os::unix::fs::MetadataExt;
                Some(Self::Inode(found.dev(), found.ino()))
            }
            _ => {
                let target = link_target(path);
                let folder = folder_of(&target).canonicalize().ok()?;
                Some(Self::Path(folder.join(target.file_name()?)))
            }
        }
    }
}

/// The files that a command uses. It names its inputs first, and then each output, before any work.
#[derive(Default)]
pub struct Files {
    /// What each is to the command, as a message says it.
    roles: HashMap<Identity, String>,
}

impl Files {
    /// Starts with these TRACE arguments.
    pub fn of_traces(sources: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut files = Self::default();
        for source in sources {
            match split_source(source.as_ref()).0 {
                "-" => files.standard_input(),
                path => files.input("the trace", path),
            }
        }
        files
    }

    /// A file that is read, or a folder of them. `role` is as in "the plan".
    pub fn input(&mut self, role: &str, path: impl AsRef<Path>) {
        let path = path.as_ref();
        self.add(path, || format!("{role} {}", path.display()));
        self.folder(path, FOLDER_DEPTH, &format!("a part of {role} {}", path.display()));
    }

    /// The files that describe these TLBs.
    pub fn tlbs(&mut self, tlbs: &[TlbArg]) {
        tlbs.iter().flat_map(|tlb| &tlb.file).for_each(|file| self.input("the TLB file", file));
    }

    fn folder(&mut self, folder: &Path, depth: usize, role: &str) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let path = entry.path();
            if !path.extension().is_some_and(|ending| OWN_ENDINGS.iter().any(|own| ending == *own))
            {
                self.add(&path, || role.into());
            }
            if depth > 1 {
                self.folder(&path, depth - 1, role);
            }
        }
    }

    fn add(&mut self, path: &Path, role: impl FnOnce() -> String) {
        if let Some(identity) = Identity::of(path) {
            self.roles.entry(identity).or_insert_with(role);
        }
    }

    fn standard_input(&mut self) {
        self.add(Path::new("/dev/stdin"), || "the file on standard input".into());
    }

    /// A command to be run: its program, what interprets that, and the files that it is given.
    pub fn command(&mut self, command: &[OsString]) {
        if let Some(program) = command.first() {
            self.program(program);
            self.arguments(&command[1..], Path::new(""));
            self.standard_input();
        }
    }

    /// A program by its path, or by its name in `PATH`.
    pub fn program(&mut self, name: &OsStr) {
        let mut found: Vec<_> = locate(name).map(|path| ("the program", path)).collect();
        for _ in 0..=MAX_INTERPRETERS {
            for (role, path) in std::mem::take(&mut found) {
                self.add(&path, || format!("{role} {}", path.display()));
                for word in interpreter_line(&path).split_whitespace() {
                    found.extend(locate(word.as_ref()).map(|path| ("the interpreter", path)));
                }
            }
        }
    }

    /// Any word may name a file that the program reads or will write, also as in `if=FILE`,
    /// `@FILE` or `-oFILE`.
    fn arguments(&mut self, words: &[OsString], folder: &Path) {
        for (index, word) in words.iter().enumerate() {
            let role = || format!("the program's argument `{}`", word.display());
            self.add(&folder.join(word), role);
            let text = word.to_str().unwrap_or_default();
            let after_letter = text.strip_prefix('-').and_then(|flag| flag.get(1..));
            let values = [text.split_once('=').map(|pair| pair.1), text.strip_prefix('@')];
            for value in values.into_iter().chain([after_letter]).flatten() {
                self.add(&folder.join(value), role);
            }
            if index < WRAPPER_WORDS {
                locate(word).for_each(|path| self.add(&path, role));
            }
        }
    }

    /// A running process: its executable, its arguments, and the files that it has mapped or open.
    pub fn process(&mut self, pid: u32) {
        let process = PathBuf::from(format!("/proc/{pid}"));
        let read = |name| {
            String::from_utf8_lossy(&fs::read(process.join(name)).unwrap_or_default()).into_owned()
        };
        self.add(&process.join("exe"), || format!("the program of process {pid}"));
        let words: Vec<_> = read("cmdline").split('\0').skip(1).map(OsString::from).collect();
        self.arguments(&words, &process.join("cwd"));
        let maps = read("maps");
        let mapped = maps.lines().filter_map(|line| Some(PathBuf::from(&line[line.find('/')?..])));
        let open = fs::read_dir(process.join("fd")).into_iter().flatten().flatten();
        for path in mapped.chain(open.map(|entry| entry.path())) {
            self.add(&path, || format!("a file that process {pid} uses"));
        }
    }

    /// Notes that the command prints, so that no output replaces the file that stdout or stderr
    /// is redirected to.
    pub fn prints(&mut self) {
        self.add(Path::new("/dev/stdout"), || PRINTED.into());
        self.add(Path::new("/dev/stderr"), || PRINTED.into());
    }

    /// Refuses an output that is a file in use. `flag` is what named it, and `-` is stdout.
    pub fn claim(&mut self, flag: &str, path: &Path) -> Result<()> {
        let path = if path == "-" { Path::new("/dev/stdout") } else { path };
        let Some(identity) = Identity::of(path) else { return Ok(()) };
        match self.roles.get(&identity) {
            // A stream is added to, as by any other print.
            Some(role) if role == PRINTED && is_stream(path) => Ok(()),
            Some(role) => Err(Error::Invalid(format!(
                "{} would overwrite {role}; give {flag} another name",
                path.display()
            ))),
            None => {
                self.roles.insert(identity, format!("the output of {flag}, {}", path.display()));
                Ok(())
            }
        }
    }

    /// As [`Self::claim`], and fails too if the file cannot be written.
    pub fn output(&mut self, flag: &str, path: &Path) -> Result<()> {
        self.claim(flag, path).and_then(|()| OutFile::probe(path))
    }

    /// As [`Self::claim`], for both files that a recording writes.
    pub fn recording(&mut self, path: &Path) -> Result<()> {
        if path == "-" {
            let reason = "stdout belongs to the program; name a file for the tape";
            return Err(Error::Invalid(reason.into()));
        }
        self.claim("-o", path).and_then(|()| self.claim("-o", &partial_path(path)))
    }

    /// The check for a command that may replace its own input. It gives what to say once it has.
    /// Unless the output `is_bundle`, one of a bundle's tapes may not take the place of them all.
    pub fn in_place(sources: &[String], path: &Path, is_bundle: bool) -> Result<Option<String>> {
        let target = Identity::of(path).filter(|_| path.is_file() && !is_stream(path));
        let (replaced, others): (Vec<_>, Vec<_>) = sources.iter().partition(|source| {
            let (file, names_member) = split_source(source);
            let file = Path::new(if file == "-" { "/dev/stdin" } else { file });
            target.is_some() && Identity::of(file) == target && (is_bundle || !names_member)
        });
        Self::of_traces(others).claim("-o", path)?;
        Ok(replaced.first().map(|_| format!("replaced {}, which was the input", path.display())))
    }
}

const PRINTED: &str = "the file that stdout or stderr is redirected to";

/// The file of a TRACE argument, and whether a bundle's member is named after it.
fn split_source(source: &str) -> (&str, bool) {
    let cuts = source.rmatch_indices('#').map(|(at, _)| (&source[..at], &source[at + 1..]));
    let mut readings = std::iter::once((source, "")).chain(cuts);
    let found = readings.find(|&(path, _)| path == "-" || Path::new(path).exists());
    found.map_or((source, false), |(path, rest)| {
        (path, !rest.is_empty() && !rest.starts_with("sha256="))
    })
}

/// The files that a shell might run for `name`.
fn locate(name: &OsStr) -> impl Iterator<Item = PathBuf> {
    let folders = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    let paths: Vec<_> = match name.as_encoded_bytes().contains(&b'/') {
        true => vec![name.into()],
        false => std::env::split_paths(&folders).map(|folder| folder.join(name)).collect(),
    };
    paths.into_iter().filter(|path| path.is_file())
}

/// What follows a script's `#!`.
fn interpreter_line(script: &Path) -> String {
    let mut head = Vec::new();
    let _ = File::open(script).and_then(|file| file.take(256).read_to_end(&mut head));
    let line = head.strip_prefix(b"#!").and_then(|rest| rest.split(|&byte| byte == b'\n').next());
    String::from_utf8_lossy(line.unwrap_or_default()).into_owned()
}
