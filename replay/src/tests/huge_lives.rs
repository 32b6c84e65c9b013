//! What moves, forks and sharing do to huge pages that exist.

use std::ops::Range;

use pagetape_formats::{Advice, Backing, FileId, Protection, SpaceChange};

use super::huge::{MIB, always, huge};
use super::script::{Script, bytes, mapping};
use crate::HugeMode;

/// Two huge pages, of which only half has been touched.
fn half_filled() -> Script {
    let mut script = Script::recorded();
    script.anonymous(0..1024).write((0..1024).step_by(2));
    script
}

/// The faults and walks that some steps add, and the huge pages that are split by their end.
fn after(mut script: Script, steps: impl FnOnce(&mut Script) -> &mut Script) -> [u64; 3] {
    let before = script.counts(always());
    let found = steps(&mut script).counts(always());
    let walks = found.tlb.unwrap().walks - before.tlb.unwrap().walks;
    [found.faults - before.faults, walks, found.huge_pages.unwrap().splits]
}

fn remap(from: Range<u64>, to: Range<u64>) -> SpaceChange {
    SpaceChange::Remap { from: bytes(from), to: bytes(to), keep_source: false }
}

#[test]
fn a_move_keeps_those_that_stay_aligned_and_whole() {
    let moved = |from: Range<u64>, to: Range<u64>| {
        after(half_filled(), |it| it.change(remap(from, to.clone())).write(to))
    };
    assert_eq!(moved(0..1024, 2048..3072), [0, 2, 0]);
    assert_eq!(moved(0..1024, 2048..3584), [1, 3, 0]);
    assert_eq!(moved(0..1024, 2049..3073), [512, 1024, 2]);
    assert_eq!(moved(0..514, 2048..2562), [1, 1 + 2, 1]);
}

#[test]
fn a_change_to_a_part_splits_only_if_it_changes_something() {
    let splits = |change| after(half_filled(), |it| it.change(change))[2];
    assert_eq!(splits(SpaceChange::Protect(bytes(0..1), Protection::from_bits(3))), 0);
    assert_eq!(splits(SpaceChange::Protect(bytes(0..1), Protection::from_bits(1))), 1);
    assert_eq!(splits(SpaceChange::Protect(bytes(0..512), Protection::from_bits(1))), 0);
    assert_eq!(splits(SpaceChange::Advise(bytes(500..600), Advice::DontFork)), 2);
    assert_eq!(splits(SpaceChange::Lock { range: bytes(0..1), on_fault: true }), 1);
}

#[test]
fn a_child_reads_its_parents_huge_pages_and_keeps_them_when_that_ends() {
    assert_eq!(after(half_filled(), |it| it.fork(1).on(1, 1).read(0..1024)), [0, 2, 0]);
    assert_eq!(after(half_filled(), |it| it.fork(1).exit().on(1, 1).write(0..1024)), [0, 2, 0]);
}

#[test]
fn a_parent_keeps_its_huge_pages_unless_it_writes_while_they_are_shared() {
    let child_writes =
        after(half_filled(), |it| it.fork(1).on(1, 1).write([0, 1]).exit().on(0, 0).write(0..1024));
    assert_eq!(child_writes, [2, 2 + 2, 0]);
    let parent_writes = after(half_filled(), |it| it.fork(1).write([0]).on(1, 1).exit());
    assert_eq!(parent_writes, [1, 1, 1]);
}

fn hugetlb(pages: Range<u64>, backing: Backing, shared: bool) -> SpaceChange {
    let mut reserved = mapping(pages, backing, shared);
    reserved.huge_page_size = Some(2 * MIB);
    SpaceChange::Map(reserved)
}

fn faults_and_peak(script: &Script) -> (u64, u64) {
    let found = script.counts(huge(HugeMode::Never, 9999));
    (found.faults, found.peak_resident)
}

#[test]
fn shared_hugetlb_pages_are_one_for_all_who_map_them() {
    let segment = Backing::SharedMemory { file: FileId(0), offset: 0 };
    let mut script = Script::recorded();
    script.change(hugetlb(0..1024, segment.clone(), true)).write([0]);
    script.on(1, 1).change(hugetlb(2048..3072, segment, true)).write([2049, 2560]).exit();
    assert_eq!(faults_and_peak(script.on(0, 0).write(0..1024)), (2, 1024));
    assert_eq!(faults_and_peak(script.advise(0..512, Advice::Remove).write(0..1024)), (3, 1024));
    assert_eq!(faults_and_peak(script.unmap(0..1024).anonymous(0..9).write(0..9)), (12, 1024));
}

#[test]
fn a_write_to_private_hugetlb_memory_copies_a_whole_huge_page() {
    let mut script = Script::recorded();
    script.change(hugetlb(0..512, Backing::Anonymous, false)).write(0..100);
    assert_eq!(faults_and_peak(script.fork(1).on(1, 1).write(0..512)), (2, 1024));

    let file = Backing::SharedMemory { file: FileId(0), offset: 0 };
    let mut script = Script::recorded();
    script.change(hugetlb(0..512, file, false)).read(0..100).write([0]).read(0..512);
    assert_eq!(faults_and_peak(script.write(0..512)), (2, 1024));
}
