//! Numbers the files and the shared memory that mappings show.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use pagetape_formats::{Backing, FileId};
use rustc_hash::FxHashMap;

use crate::procfs::{self, Area};
use crate::ptrace::Tid;

/// The time of creation tells a file from a deleted one whose inode it took.
type Identity = (u64, u64, Option<SystemTime>);

type Version = (u64, i64, i64);

fn identity(file: &Metadata) -> Identity {
    (file.dev(), file.ino(), file.created().ok())
}

#[derive(Default)]
pub struct Files {
    known: FxHashMap<Identity, FileId>,
    count: u32,
    /// For each file, its size and time of change when it was last mapped, and the number that
    /// stands for those contents.
    versions: FxHashMap<FileId, (Version, u32)>,
    contents_seen: u32,
}

impl Files {
    pub fn fresh_shared_memory(&mut self) -> Backing {
        self.count += 1;
        Backing::SharedMemory { file: FileId(self.count - 1), offset: 0 }
    }

    /// What a mapping of an open file shows, if the file is still open.
    pub fn of_descriptor(
        &mut self,
        tid: Tid,
        descriptor: i32,
        offset: u64,
        shared: bool,
    ) -> Option<Backing> {
        let name = format!("fd/{descriptor}");
        let file = fs::metadata(procfs::path(tid, &name)).ok()?;
        Some(match procfs::link(tid, &name) {
            path if path != "/dev/zero" => self.backing(identity(&file), Some(&file), path, offset),
            _ if shared => self.fresh_shared_memory(),
            _ => Backing::Anonymous,
        })
    }

    pub fn of_area(&mut self, tid: Tid, area: &Area) -> Backing {
        match area.name.as_str() {
            "[heap]" => Backing::Heap,
            "[stack]" => Backing::Stack,
            name if name.is_empty() || name.starts_with("[anon:") || name == "/dev/zero" => {
                Backing::Anonymous
            }
            name if area.inode == 0 && name.starts_with('[') => Backing::Kernel(name.into()),
            name => {
                // Under an overlay the kernel lists another device than `stat` gives.
                let file = fs::metadata(procfs::path(tid, &format!("root{name}"))).ok();
                let file = file.filter(|file| file.ino() == area.inode);
                let key = file.as_ref().map_or((area.device, area.inode, None), identity);
                self.backing(key, file.as_ref(), name.into(), area.offset)
            }
        }
    }

    /// A number for what a new mapping holds. It is equal for equal contents if they `are_pristine`.
    pub(super) fn contents_of(&mut self, backing: &Backing, are_pristine: bool) -> Option<u32> {
        let known = match backing {
            Backing::Kernel(_) => Some(0),
            Backing::File { file, .. } => self.versions.get(file).map(|version| version.1),
            _ => return None,
        };
        self.contents_seen += 1;
        known.filter(|_| are_pristine).or(Some(self.contents_seen))
    }

    fn backing(
        &mut self,
        identity: Identity,
        found: Option<&Metadata>,
        path: String,
        offset: u64,
    ) -> Backing {
        let file = *self.known.entry(identity).or_insert_with(|| {
            self.count += 1;
            FileId(self.count - 1)
        });
        let version = found.map(|it| (it.len(), it.ctime(), it.ctime_nsec()));
        if self.versions.get(&file).map(|known| known.0) != version {
            self.contents_seen += 1;
            self.versions.remove(&file);
            self.versions.extend(version.map(|version| (file, (version, self.contents_seen))));
        }
        let in_memory = ["/memfd:", "/SYSV", "/dev/zero", "/dev/shm/", "[anon_shmem:"];
        if in_memory.iter().any(|prefix| path.starts_with(prefix)) {
            Backing::SharedMemory { file, offset }
        } else {
            Backing::File { file, path, offset }
        }
    }
}
