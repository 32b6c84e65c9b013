//! Huge pages, on cases worked out by hand.

use pagetape_formats::{
    Advice, Backing, Event, HostSettings, HugePageMode, ProcessId, Protection, SpaceChange,
};

use super::script::{PAGE, Script, bytes, file, mapping};
use super::{changed, config};
use crate::{Config, HugeMode, Model};

pub const MIB: u64 = 1 << 20;

pub fn huge(mode: HugeMode, frames: u64) -> Config {
    changed(config("lru", frames), |it| {
        (it.view.huge.mode, it.tlb) = (mode, Some("16".parse().unwrap()));
    })
}

pub fn always() -> Config {
    huge(HugeMode::Always, u64::MAX)
}

#[test]
fn only_aligned_ranges_inside_anonymous_mappings_become_huge() {
    let mut script = Script::recorded();
    script
        .anonymous(500..1540)
        .write(500..1540)
        .map(2048..2560, file(1, 0), false)
        .read(2048..2560);
    let found = script.counts(always());
    assert_eq!((found.faults, found.tlb.unwrap().walks), (12 + 2 + 4 + 512, 12 + 2 + 4 + 512));
    let found = found.huge_pages.unwrap();
    assert_eq!((found.promotions, found.peak_bytes, found.walks_saved), (2, 4 * MIB, Some(1022)));
    assert_eq!(found.bloat_bytes, 0);
}

#[test]
fn advice_and_names_choose_where() {
    let mut script = Script::recorded();
    script
        .anonymous(0..1536)
        .advise(0..512, Advice::HugePage)
        .advise(512..1024, Advice::NoHugePage);
    script.map(2048..2560, Backing::Heap, false).write([0, 512, 1024, 2048]);
    let made = |config| script.counts(config).huge_pages.map(|it| it.peak_bytes);
    let modes = [HugeMode::Never, HugeMode::Madvise, HugeMode::Always];
    assert_eq!(modes.map(|mode| made(huge(mode, 9999))), [None, Some(2 * MIB), Some(6 * MIB)]);
    let chosen = |config, text: &str| {
        changed(config, |it| it.view.huge.mappings.push(text.parse().unwrap()))
    };
    assert_eq!(made(chosen(huge(HugeMode::Never, 9999), "heap=64K")), Some(64 << 10));
    assert_eq!(made(chosen(always(), "heap=4K")), Some(4 * MIB));
}

#[test]
fn sparse_use_is_bloat_unless_a_threshold_holds_it_back() {
    let mut script = Script::recorded();
    script.anonymous(0..1024).write(0..3).write(512..522);
    assert_eq!(script.counts(always()).huge_pages.unwrap().bloat_bytes, (1024 - 13) * PAGE);
    let found = script.counts(changed(always(), |it| it.view.huge.threshold = 4));
    assert_eq!((found.faults, found.peak_resident), (3 + 4, 3 + 512));
}

#[test]
fn pressure_and_partial_unmapping_split() {
    let mut script = Script::recorded();
    script.anonymous(0..512).write(0..2).anonymous(1000..1020);
    assert_eq!(script.counts(huge(HugeMode::Always, 511)).huge_pages.unwrap().promotions, 0);
    // The ninth base page finds no frame. The oldest page goes, and the filler with it.
    let found = script.clone().write(1000..1020).counts(huge(HugeMode::Always, 520));
    assert_eq!(
        (found.huge_pages.unwrap().splits, found.evictions, found.peak_resident),
        (1, 1, 520)
    );
    let splits = |script: &Script| script.counts(always()).huge_pages.unwrap().splits;
    assert_eq!(splits(script.clone().unmap(0..512)), 0);
    assert_eq!(splits(script.unmap(500..512)), 1);
    let found = script.write(0..4).counts(always());
    assert_eq!((found.faults, found.tlb.unwrap().walks), (1 + 2, 1 + 4));
}

#[test]
fn hugetlb_pages_are_huge_and_pinned_in_any_mode() {
    let mut reserved = mapping(512..1536, Backing::Anonymous, false);
    reserved.huge_page_size = Some(2 * MIB);
    let mut script = Script::recorded();
    script
        .anonymous(0..100)
        .write(0..100)
        .change(SpaceChange::Map(reserved))
        .write([512, 513, 1024]);
    let found = script.counts(huge(HugeMode::Never, 1030));
    assert_eq!((found.faults, found.pinned_peak, found.evictions), (102, 1024, 94));
    let outcomes = crate::replay(&script.trace, &[huge(HugeMode::Never, 600)], 1).unwrap();
    assert_eq!(outcomes[0].frames_needed, Some(1025));
}

fn promotions(script: &Script, config: Config) -> u64 {
    script.counts(config).huge_pages.unwrap().promotions
}

#[test]
fn a_range_that_has_a_page_gets_no_huge_page_at_a_fault() {
    let mut script = Script::recorded();
    for start in (0..1024).step_by(32) {
        script.map(start..start + 32, Backing::Heap, false).write(start..start + 32);
    }
    assert_eq!(promotions(&script, always()), 0);
    let aligned = script.counts(changed(always(), |it| it.view.huge.aligned_heap = true));
    assert_eq!((aligned.faults, aligned.huge_pages.unwrap().promotions), (2, 2));
    // It is not trimmed inside a huge page either.
    let mut trimmed = script.clone();
    trimmed.unmap(900..1024).map(900..1000, Backing::Heap, false).write(900..1000);
    assert_eq!(trimmed.counts(changed(always(), |it| it.view.huge.aligned_heap = true)).faults, 2);
    // The flat model knows nothing of page tables.
    assert_eq!(promotions(&script, changed(always(), |it| it.view.model = Some(Model::Flat))), 2);
}

#[test]
fn a_threads_heap_gets_them_only_if_it_grows_aligned() {
    let (mut script, arena) = (Script::recorded(), 16_384..32_768);
    script
        .anonymous(arena.clone())
        .change(SpaceChange::Protect(bytes(arena), Protection::default()));
    for start in (16_384..17_408).step_by(32) {
        script.change(SpaceChange::Protect(bytes(start..start + 32), Protection::from_bits(3)));
        script.write(start..start + 32);
    }
    assert_eq!(promotions(&script, always()), 0);
    assert_eq!(script.counts(changed(always(), |it| it.view.huge.aligned_heap = true)).faults, 2);
}

#[test]
fn a_threads_stack_gets_none_unless_it_asks() {
    let mut stack = mapping(0..1024, Backing::Anonymous, false);
    stack.stack = true;
    let mut script = Script::recorded();
    script.change(SpaceChange::Map(stack)).advise(0..512, Advice::HugePage).write(0..1024);
    assert_eq!(promotions(&script, always()), 1);
}

#[test]
fn the_first_stack_gets_them_only_above_a_page_that_it_has_touched() {
    let mut script = Script::recorded();
    script.map(0..2048, Backing::Stack, false).write([2047]);
    assert_eq!(promotions(script.clone().write((100..2048).rev()), always()), 0);
    assert_eq!(promotions(script.write(100..2048), always()), 2);
}

#[test]
fn prctl_turns_them_off_across_fork_and_exec_and_leaves_those_that_exist() {
    let mut script = Script::recorded();
    script.anonymous(0..2048).write([0]).change(SpaceChange::HugePages { allowed: false });
    script.write([1, 512]).fork(1).on(1, 1).write([1024]);
    script.event(Event::Exec { process: ProcessId(1), path: "/bin/child".into() });
    script.anonymous(0..1024).write([0]);
    let found = script.counts(always());
    assert_eq!((found.faults, found.huge_pages.unwrap().promotions), (4, 1));
    script.change(SpaceChange::HugePages { allowed: true }).write([512]);
    assert_eq!(promotions(&script, always()), 2);
}

#[test]
fn collapse_acts_at_once_on_the_ranges_that_have_a_page() {
    let mut script = Script::recorded();
    script.anonymous(0..2048).advise(1536..2048, Advice::NoHugePage).write([0, 1, 600, 1536]);
    script.advise(0..2048, Advice::Collapse).advise(0..2048, Advice::Collapse);
    let found = script.write(0..1025).counts(huge(HugeMode::Madvise, 9999));
    // It is no advice for later faults, so page 1024 is a base page.
    assert_eq!((found.faults, found.peak_resident), (4 + 1, 2 * 512 + 2));
    assert_eq!((found.huge_pages.unwrap().promotions, found.tlb.unwrap().walks), (2, 4 + 2 + 1));
    assert_eq!(script.counts(huge(HugeMode::Never, 9999)).huge_pages, None);
}

#[test]
fn a_guard_discards_its_pages_and_keeps_huge_pages_out() {
    let mut script = Script::recorded();
    script.anonymous(0..1024).advise(0..1, Advice::GuardInstall).write([1, 512]);
    assert_eq!(promotions(&script, always()), 1);
    script.advise(0..2, Advice::GuardInstall).write([1]);
    assert_eq!(script.counts(huge(HugeMode::Never, 9999)).faults, 3);
}

fn with_sizes(mode: HugeMode, sizes: &[&str]) -> Config {
    let sizes = sizes.iter().map(|size| size.parse().unwrap()).collect();
    changed(huge(mode, 9999), |it| it.view.huge.smaller = sizes)
}

#[test]
fn a_write_gets_the_largest_size_that_fits_and_is_empty() {
    let mut script = Script::recorded();
    // One base page, one of 16K, two of 64K and one of 2M.
    script.anonymous(475..1024).write(475..1024);
    let found = script.counts(with_sizes(HugeMode::Always, &["16K", "64K"]));
    assert_eq!((found.faults, found.huge_pages.unwrap().promotions), (5, 4));
    // Only the largest has a TLB entry of its size.
    assert_eq!(found.tlb.unwrap().walks, 37 + 1);

    // A read takes the page of zeros, which is then in the way of the larger size.
    let mut script = Script::recorded();
    script.anonymous(0..16).read([0]).write(1..16);
    assert_eq!(script.counts(with_sizes(HugeMode::Always, &["16K", "64K"])).faults, 4 + 3);
}

#[test]
fn each_size_has_its_own_mode_or_inherits_one() {
    let mut script = Script::recorded();
    script.anonymous(0..1024).advise(0..512, Advice::HugePage).write(0..1024);
    let faults = |mode, size| script.counts(with_sizes(mode, &[size])).faults;
    assert_eq!(faults(HugeMode::Never, "64K"), 1024);
    assert_eq!(faults(HugeMode::Never, "64K=madvise"), 32 + 512);
    assert_eq!(faults(HugeMode::Madvise, "64K=inherit"), 1 + 512);
    assert_eq!(faults(HugeMode::Madvise, "64K=always"), 1 + 32);
    assert!(with_sizes(HugeMode::Always, &["2M"]).check().is_err());
    assert!(with_sizes(HugeMode::Always, &["12K"]).check().is_err());
}

#[test]
fn the_hosts_settings_come_from_the_trace() {
    let mut script = Script::recorded();
    script.anonymous(0..1024).advise(0..512, Advice::HugePage).write(0..1024);
    let host = || huge(HugeMode::Host, 9999);
    let refusal = crate::replay(&script.trace, &[host()], 1).unwrap_err();
    assert!(refusal.to_string().contains("record it again"), "{refusal}");

    let mut settings = HostSettings::default();
    settings.huge_pages = HugePageMode::Madvise;
    settings.smaller_huge_pages = vec![(64 << 10, HugePageMode::Always)];
    script.trace.metadata.host_settings = Some(settings);
    assert_eq!(script.counts(host()).faults, 1 + 32);
    assert_eq!(script.counts(with_sizes(HugeMode::Host, &["64K=never"])).faults, 1 + 512);
}
