//! Other tools' formats, URLs and pipes.

mod binary;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod champsim;
mod detection;
mod export;
mod forged;
mod limits;
mod perf;
mod references;
mod server;
mod simulators;
mod sources;
mod tables;
mod text;
mod urls;

use std::io::Write;

use crate::support::pagetape;

/// How a command ended, and what it printed.
struct Outcome {
    status: Option<i32>,
    stdout: Vec<u8>,
    stderr: String,
}

impl Outcome {
    fn of(command: &mut assert_cmd::Command) -> Self {
        let output = command.output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }

    #[track_caller]
    fn bytes(&self) -> &[u8] {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    fn text(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap()
    }

    /// The rows of a CSV export, each as `kind address size`, and `@process.thread` unless 0.0.
    #[track_caller]
    fn accesses(&self) -> Vec<String> {
        let short = |row: &str| match row.split(',').collect::<Vec<_>>()[..] {
            ["0", "0", kind, address, size, _] => format!("{kind} {address} {size}"),
            [process, thread, kind, address, size, _] => {
                format!("{kind} {address} {size} @{process}.{thread}")
            }
            _ => panic!("not a row: {row}"),
        };
        self.text().lines().skip(1).map(short).collect()
    }

    #[track_caller]
    fn says(&self, words: &str) -> &Self {
        assert!(self.stderr.contains(words), "`{words}` is not in: {}", self.stderr);
        self
    }

    #[track_caller]
    fn fails(&self, words: &str) -> &Self {
        assert_eq!(self.status, Some(1), "{}", self.stderr);
        self.says(words)
    }
}

fn run(args: &[&str]) -> Outcome {
    Outcome::of(pagetape().args(args))
}

fn run_piped(args: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    Outcome::of(pagetape().args(args).write_stdin(input.as_ref()))
}

/// Exports what a pipe brings as CSV, which shows all that was read.
fn read(input: impl AsRef<[u8]>, flags: &[&str]) -> Outcome {
    run_piped(&[&["export", "-", "--to", "csv"], flags].concat(), input)
}

/// A temporary folder.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// The path of a tape of `trace`.
    fn import(&self, name: &str, trace: impl AsRef<[u8]>) -> String {
        run_piped(&["import", "-", "-o", &self.path(name)], trace).bytes();
        self.path(name)
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    liblzma::encode_all(bytes, 0).unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A list of `count` pages that no compressor can shrink much.
fn random_pages(count: usize) -> String {
    let mut random = fastrand::Rng::with_seed(7);
    (0..count).map(|_| format!("{}\n", random.u32(..1 << 20))).collect()
}
