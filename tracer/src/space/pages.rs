//! Arithmetic on pages and ranges.

use std::ops::Range;

use pagetape_formats::{AddrRange, VirtAddr};

pub const PAGE: u64 = 4096;
pub const EVERYWHERE: Range<u64> = 0..u64::MAX;

pub fn page_of(address: u64) -> u64 {
    address & !(PAGE - 1)
}

/// The whole pages that `range` touches.
pub fn pages_of(range: Range<u64>) -> Range<u64> {
    page_of(range.start)..page_of(range.end.saturating_add(PAGE - 1))
}

pub fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

pub fn addresses(range: Range<u64>) -> AddrRange {
    VirtAddr(range.start)..VirtAddr(range.end)
}

pub fn numbers(range: &AddrRange) -> Range<u64> {
    range.start.0..range.end.0
}
