//! Results on disk, under their trace's digest and their configuration.
//!
//! ```text
//! store.json                  {"schema": 1}
//! results/DIGEST/KEY.jsonl    one result; KEY is the SHA-256 of its configuration
//! digests/STAMP.jsonl         the digest of a file; only a cache
//! ```
//!
//! An entry is a line of JSON and a line with that line's SHA-256. It appears by a rename, so any
//! number of processes and machines can share a store without a lock, and a kill damages nothing.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pagetape_formats::Digest;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest as _, Sha256};

use super::options::{Listener, Update};
use crate::library::error::{Context, Error, Result};
use crate::library::outfile::{Files, OutFile, failed};

const SCHEMA: u64 = 1;
/// Goes up whenever the linux model comes to treat huge pages otherwise.
const HUGE_PAGES_REVISION: u32 = 1;
const MARKER: &str = "store.json";

/// What a replay found, in the fields of `replay --json`.
pub type Fields = Map<String, Value>;

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub digest: String,
    configuration: Value,
    /// The release that computed it.
    pub pagetape: String,
    #[serde(default)]
    huge_pages_revision: u32,
    pub result: Fields,
}

impl Record {
    pub fn new(digest: &str, key: &str, result: Fields) -> Self {
        let (configuration, pagetape) =
            (key.parse().expect("a key is JSON"), env!("CARGO_PKG_VERSION").into());
        let (huge_pages_revision, digest_text) = (HUGE_PAGES_REVISION, digest.into());
        Self { digest: digest_text, configuration, pagetape, huge_pages_revision, result }
    }

    /// Whether a replay could now give another result.
    fn is_stale(&self) -> bool {
        self.huge_pages_revision < HUGE_PAGES_REVISION
            && self.result.get("model").is_some_and(|model| model == "linux")
            && (self.result.contains_key("huge_pages") || self.result.contains_key("error"))
    }
}

/// What a sweep must know of a trace before it replays it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub digest: String,
    /// What a replay goes through, in 4 KiB pages. Both include the pages resident at the start.
    pub references: u64,
    pub pages: u64,
    /// The time of its last wall-clock mark.
    pub elapsed: Option<Duration>,
    /// Its host's modes of huge pages, which the digest leaves out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host_huge_pages: Option<String>,
}

pub struct Store<'a> {
    folder: PathBuf,
    listener: Listener<'a>,
}

impl<'a> Store<'a> {
    /// Opens a store, which is made if it does not exist.
    pub fn create(folder: &Path, listener: Listener<'a>) -> Result<Self> {
        let marker = folder.join(MARKER);
        if !marker.exists() {
            write(&marker, &format!("{}\n", json!({"schema": SCHEMA})))?;
        }
        Self::open(folder, listener)
    }

    pub fn open(folder: &Path, listener: Listener<'a>) -> Result<Self> {
        let (shown, marker) = (folder.display(), folder.join(MARKER));
        let text = fs::read(&marker)
            .context(|| format!("{shown} is no store of results: cannot read its {MARKER}"))?;
        match serde_json::from_slice::<Value>(&text).ok().and_then(|json| json["schema"].as_u64()) {
            Some(SCHEMA) => Ok(Self { folder: folder.into(), listener }),
            Some(schema) if schema > SCHEMA => Err(Error::Failed(format!(
                "{shown} is a store of version {schema}, and this pagetape reads up to version \
                 {SCHEMA}; upgrade it, or give another --store"
            ))),
            _ => Err(Error::Failed(format!(
                "{} is damaged; delete it, and the results are kept",
                marker.display()
            ))),
        }
    }

    fn path(&self, digest: &str, key: &str) -> PathBuf {
        self.folder.join("results").join(digest).join(sha256(key) + ".jsonl")
    }

    pub fn get(&self, digest: &str, key: &str) -> Option<Record> {
        let path = self.path(digest, key);
        let record = self.read::<Record>(&path).filter(|record| !record.is_stale())?;
        (record.digest == digest && self.path(digest, &record.configuration.to_string()) == path)
            .then_some(record)
    }

    pub fn put(&self, digest: &str, key: &str, result: Fields) -> Result<Record> {
        let record = Record::new(digest, key, result);
        write(&self.path(digest, key), &entry(&record))?;
        Ok(record)
    }

    /// Copies in the results that only `other` has.
    pub fn absorb(&self, other: &Self) -> Result<()> {
        let list = |folder: &Path| match fs::read_dir(folder) {
            Err(error)
                if [ErrorKind::NotFound, ErrorKind::NotADirectory].contains(&error.kind()) =>
            {
                Ok(Vec::new())
            }
            entries => (entries.and_then(|entries| entries.map(|it| Ok(it?.path())).collect()))
                .context(|| format!("cannot read {}", folder.display())),
        };
        let traces = list(&other.folder.join("results"))?;
        let paths = traces.iter().map(|trace| list(trace)).collect::<Result<Vec<_>>>()?.concat();
        for path in paths.iter().filter(|path| path.extension().is_some_and(|it| it == "jsonl")) {
            let Some(record) = self.read::<Record>(path) else { continue };
            let key = record.configuration.to_string();
            // The digest becomes part of a path, and the store may be a stranger's.
            let is_digest = record.digest.bytes().all(|byte| byte.is_ascii_hexdigit());
            if is_digest && self.get(&record.digest, &key).is_none() {
                write(&self.path(&record.digest, &key), &entry(&record))?;
            }
        }
        Ok(())
    }

    fn identity_path(&self, stamp: &str) -> PathBuf {
        self.folder.join("digests").join(sha256(stamp) + ".jsonl")
    }

    pub fn identity(&self, stamp: &str) -> Option<Identity> {
        self.read(&self.identity_path(stamp))
    }

    /// A failure costs only time, so a store that is read-only still serves.
    pub fn remember(&self, stamp: &str, identity: &Identity) {
        let _ = write(&self.identity_path(stamp), &entry(identity));
    }

    /// An entry that is damaged counts as absent.
    fn read<T: DeserializeOwned>(&self, path: &Path) -> Option<T> {
        let text = fs::read_to_string(path);
        if text.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return None;
        }
        let content = text.ok().and_then(|text| {
            let mut lines = text.lines();
            let (line, check) = (lines.next()?, lines.next()?.parse::<Value>().ok()?);
            serde_json::from_str(line).ok().filter(|_| check["sha256"] == sha256(line))
        });
        if content.is_none() {
            let note = format!("{} is damaged or unreadable, and is ignored", path.display());
            (self.listener)(Update::Note(&note));
        }
        content
    }
}

/// Names what a store holds as inputs. Other files in its folder are not the store's.
pub fn add_files(folder: &Path, files: &mut Files) {
    if !folder.exists() {
        files.input("the store", folder);
    }
    for part in [MARKER, "results", "slurm"] {
        files.input("the store's", folder.join(part));
    }
}

pub fn sha256(text: &str) -> String {
    Digest(Sha256::digest(text).into()).to_string()
}

fn entry(content: &impl Serialize) -> String {
    let line = json!(content).to_string();
    format!("{line}\n{}\n", json!({"sha256": sha256(&line)}))
}

/// Writes a file whole or not at all, and makes its folder.
pub fn write(path: &Path, text: &str) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path)).context(|| failed(path))?;
    let (pending, mut file) = OutFile::replace(path)?;
    file.write_all(text.as_bytes()).context(|| failed(path))?;
    pending.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_earlier_models_huge_pages_are_not_served() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::create(folder.path(), &|_| {}).unwrap();
        let is_served = |result: Value| {
            let old =
                json!({"digest": "ab", "configuration": {}, "pagetape": "0.1.0", "result": result});
            write(&store.path("ab", "{}"), &entry(&old)).unwrap();
            let is_served = store.get("ab", "{}").is_some();
            store.put("ab", "{}", serde_json::from_value(result).unwrap()).unwrap();
            assert!(store.get("ab", "{}").is_some());
            is_served
        };
        assert!(is_served(json!({"model": "linux", "faults": 7})));
        assert!(is_served(json!({"model": "flat", "huge_pages": {}})));
        assert!(!is_served(json!({"model": "linux", "huge_pages": {}})));
    }
}
