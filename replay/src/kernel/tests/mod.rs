//! The kernel model, held against answers worked out by hand. `benches/guest` holds it against Linux.

mod files;
mod memory;
mod random;

use std::ops::Range;

use pagetape_formats::*;

use super::{LimitOutcome, Reclaim, SizeOptions, Sizing, size};
use crate::MemorySize;
use crate::tests::script::{PAGE, Script};

const MIB: u64 = 1 << 20;
const RECLAIMS: [Reclaim; 2] = [Reclaim::Mglru, Reclaim::TwoList];

impl Script {
    fn change_file(&mut self, file: u32, change: FileChange) -> &mut Self {
        self.event(Event::File { file: FileId(file), change })
    }

    /// Opens a file of so many pages, under a handle of its own number.
    fn open(&mut self, file: u32, kind: FileKind, pages: u64) -> &mut Self {
        let found = FileChange::Found { kind, size: pages * PAGE, path: String::new() };
        self.change_file(file, found).change_file(file, FileChange::Open(FileHandle(file)))
    }

    fn io(&mut self, file: u32, operation: FileOperation, pages: Range<u64>) -> &mut Self {
        let (bytes, handle) = (pages.start * PAGE..pages.end * PAGE, FileHandle(file));
        self.event(Event::FileIo(FileIo::new(
            Task::default(),
            FileId(file),
            handle,
            operation,
            bytes,
        )))
    }

    /// The same, eight pages at a time.
    fn stream(&mut self, file: u32, operation: FileOperation, pages: Range<u64>) -> &mut Self {
        pages.step_by(8).for_each(|first| _ = self.io(file, operation, first..first + 8));
        self
    }

    fn size(&self, change: impl FnOnce(&mut SizeOptions)) -> Sizing {
        let mut options = SizeOptions { chart: false, jobs: 1, ..SizeOptions::default() };
        change(&mut options);
        size(&self.trace, &options).unwrap()
    }

    fn under(&self, limit: u64, change: impl FnOnce(&mut SizeOptions)) -> LimitOutcome {
        let mut sizing = self.size(|options| {
            options.limits = vec![MemorySize::Bytes(limit)];
            change(options);
        });
        sizing.results.remove(0)
    }
}

#[track_caller]
fn assert_within(found: u64, range: Range<u64>) {
    assert!(range.contains(&found), "{found} is not in {range:?}");
}
