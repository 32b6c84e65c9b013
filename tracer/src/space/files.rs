//! Numbers the files and the shared memory that a program opens or maps.

use std::collections::hash_map::Entry;
use std::fs::{self, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::time::SystemTime;

use nix::sys::statfs::{self, FsType};
use pagetape_formats::{Backing, Event, FileChange, FileId, FileKind};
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
    /// By device: where its files live, if they have pages at all.
    file_systems: FxHashMap<u64, Option<FileKind>>,
    /// The size of each file that has been announced, as far as the events tell it.
    pub sizes: FxHashMap<FileId, u64>,
    /// What has yet to be recorded.
    pub events: Vec<Event>,
}

/// `None` for a file system that makes its files up, as `/proc` does.
fn kind_of_file_system(path: &str) -> Option<FileKind> {
    const RAMFS_MAGIC: FsType = FsType(0x8584_58f6);
    let found = statfs::statfs(path).ok()?;
    match found.filesystem_type() {
        statfs::TMPFS_MAGIC | RAMFS_MAGIC => Some(FileKind::Memory),
        statfs::HUGETLBFS_MAGIC => None,
        statfs::FUSE_SUPER_MAGIC => Some(FileKind::Disk),
        _ => (found.blocks() > 0).then_some(FileKind::Disk),
    }
}

impl Files {
    /// The id of a file that has been announced.
    pub fn announced(&self, found: &Metadata) -> Option<FileId> {
        self.known.get(&identity(found)).copied().filter(|file| self.sizes.contains_key(file))
    }

    /// Gives the id of the file at `route` if it has pages, and announces it if it is new.
    pub fn meet(
        &mut self,
        route: &str,
        found: &Metadata,
        path: impl FnOnce() -> String,
    ) -> Option<FileId> {
        let mut file_system =
            || *self.file_systems.entry(found.dev()).or_insert_with(|| kind_of_file_system(route));
        let kind = match found.file_type() {
            it if it.is_file() => file_system()?,
            it if it.is_dir() && file_system()? == FileKind::Disk => FileKind::Directory,
            it if it.is_block_device() => FileKind::Disk,
            _ => return None,
        };
        let (file, size) = (self.id_of(identity(found)), found.len());
        if let Entry::Vacant(entry) = self.sizes.entry(file) {
            entry.insert(size);
            self.announce(file, FileChange::Found { kind, size, path: path() });
            if found.nlink() == 0 {
                self.announce(file, FileChange::Unlink);
            }
        }
        Some(file)
    }

    pub fn announce(&mut self, file: FileId, change: FileChange) {
        self.events.push(Event::File { file, change });
    }

    pub fn resize(&mut self, file: FileId, size: u64) {
        if self.sizes.insert(file, size) != Some(size) {
            self.announce(file, FileChange::Resize(size));
        }
    }

    fn id_of(&mut self, identity: Identity) -> FileId {
        *self.known.entry(identity).or_insert_with(|| {
            self.count += 1;
            FileId(self.count - 1)
        })
    }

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
        let route = procfs::path(tid, &name);
        let file = fs::metadata(&route).ok()?;
        Some(match procfs::link(tid, &name) {
            path if path != "/dev/zero" => {
                self.meet(&route, &file, || path.clone());
                self.backing(identity(&file), Some(&file), path, offset)
            }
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
                let route = procfs::path(tid, &format!("root{name}"));
                let file = fs::metadata(&route).ok().filter(|file| file.ino() == area.inode);
                file.as_ref().and_then(|file| self.meet(&route, file, || name.into()));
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
        let file = self.id_of(identity);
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
