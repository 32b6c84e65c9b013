//! Asks the kernel which pages of a process hold something.

use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

use pagetape_formats::limits::RANGE_BYTES;
use pagetape_formats::{Event, PageState, ProcessId, Residency};

use super::layout::{Layout, RegionKind};
use super::pages::{PAGE, addresses};
use crate::procfs;
use crate::ptrace::Tid;

const STATES: [PageState; 3] = [PageState::Private, PageState::Swapped, PageState::Shared];
const RANGES_PER_EVENT: usize = 1 << 16;
const AT_ONCE: usize = 4096;
/// An old kernel gives a word for every page, so of a vast reservation only so much is read.
const MAX_READ_BYTES: u64 = 64 << 30;

pub fn residency(tid: Tid, process: ProcessId, layout: &Layout) -> Vec<Event> {
    let Ok(pagemap) = File::open(procfs::path(tid, "pagemap")) else { return Vec::new() };
    let mut found = STATES.map(|_| Vec::<Range<u64>>::new());
    for (range, _) in layout.iter().filter(|(_, area)| area.data.kind != RegionKind::Kernel) {
        let mut add = |pages: Range<u64>, swapped: bool, of_file: bool| {
            let ranges = match (swapped, of_file) {
                (true, true) => return,
                _ => &mut found[usize::from(swapped) + 2 * usize::from(of_file)],
            };
            match ranges.last_mut() {
                Some(last) if last.end == pages.start => last.end = pages.end,
                _ => ranges.push(pages),
            }
        };
        let unscanned = scan(&pagemap, range, &mut add);
        read(&pagemap, unscanned, &mut add);
    }
    let mut events = Vec::new();
    for (state, ranges) in STATES.into_iter().zip(found) {
        let pieces = ranges.into_iter().flat_map(|Range { start, end }| {
            let starts = (start..end).step_by(RANGE_BYTES as usize);
            starts.map(move |start| addresses(start..end.min(start + RANGE_BYTES)))
        });
        for ranges in pieces.collect::<Vec<_>>().chunks(RANGES_PER_EVENT) {
            events.push(Event::Resident(Residency::new(process, state, ranges.to_vec())));
        }
    }
    events
}

/// Uses `PAGEMAP_SCAN` of Linux 6.7, and gives the part of `range` that it could not.
fn scan(
    pagemap: &File,
    mut range: Range<u64>,
    add: &mut impl FnMut(Range<u64>, bool, bool),
) -> Range<u64> {
    const PAGEMAP_SCAN: u64 = 0xc060_6610;
    const FILE: u64 = 1 << 2;
    const PRESENT: u64 = 1 << 3;
    const SWAPPED: u64 = 1 << 4;
    const ZERO_PAGE: u64 = 1 << 5;
    let mut regions = [[0u64; 3]; 256];
    while !range.is_empty() {
        let room = regions.as_mut_ptr().expose_provenance() as u64;
        let (any_of, told) = (PRESENT | SWAPPED, FILE | SWAPPED);
        let (start, end, length) = (range.start, range.end, regions.len() as u64);
        let mut request =
            [96, 0, start, end, 0, room, length, 0, ZERO_PAGE, ZERO_PAGE, any_of, told];
        // SAFETY: this is `struct pm_scan_arg`, and it tells the kernel the length of `regions`.
        let count = unsafe { libc::ioctl(pagemap.as_raw_fd(), PAGEMAP_SCAN as _, &mut request) };
        let Ok(count) = usize::try_from(count) else { break };
        for &[start, end, categories] in &regions[..count] {
            add(start..end, categories & SWAPPED != 0, categories & FILE != 0);
        }
        range.start = if count < regions.len() { end } else { regions[count - 1][1] };
    }
    range
}

fn read(pagemap: &File, range: Range<u64>, add: &mut impl FnMut(Range<u64>, bool, bool)) {
    let end = range.end.min(range.start.saturating_add(MAX_READ_BYTES));
    for start in (range.start..end).step_by(AT_ONCE * PAGE as usize) {
        let mut bytes = vec![0; 8 * AT_ONCE.min(((end - start) / PAGE) as usize)];
        if pagemap.read_exact_at(&mut bytes, start / PAGE * 8).is_err() {
            return;
        }
        for (page, &entry) in (start..).step_by(PAGE as usize).zip(bytes.as_chunks().0) {
            let [present, swapped, of_file] =
                [63, 62, 61].map(|bit| u64::from_le_bytes(entry) >> bit & 1 != 0);
            if present || swapped {
                add(page..page + PAGE, swapped, of_file);
            }
        }
    }
}
