//! The linux model against a naive kernel, and against cases worked out by hand.

use std::collections::{BTreeMap, HashMap, HashSet};

use pagetape_formats::*;

use super::programs::{program, references};
use super::script::{PAGE, Script, bytes, file, mapping};
use super::{changed, config, counts, unlimited};
use crate::{Model, PageSize};

/// A private page by serial number, or a page of a file or of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Page {
    Private(u64),
    File(FileId, u64),
    Shared(FileId, u64),
}

/// All that is known of one virtual page.
#[derive(Clone, Copy)]
struct Slot {
    backing: Option<Page>,
    shared: bool,
    locked: bool,
    /// The page that it shows, and whether that may be written.
    entry: Option<(Page, bool)>,
}

/// A kernel with LRU that finds out everything by searching.
#[derive(Default)]
struct Kernel {
    spaces: HashMap<ProcessId, BTreeMap<u64, Slot>>,
    /// From the least recently used.
    resident: Vec<Page>,
    dirty: HashSet<Page>,
    swapped: HashSet<Page>,
    written: HashSet<Page>,
    serial: u64,
    causes: [u64; 4],
    writebacks: u64,
}

impl Kernel {
    fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.spaces.values().flat_map(BTreeMap::values)
    }

    /// Frees what no one can reach any more.
    fn collect(&mut self) {
        let slots: Vec<Slot> = self.slots().copied().collect();
        let lives = |page: &Page| match *page {
            Page::Private(_) => slots.iter().any(|slot| slot.entry.is_some_and(|it| it.0 == *page)),
            Page::Shared(id, _) => {
                slots.iter().any(|it| matches!(it.backing, Some(Page::Shared(of, _)) if of == id))
            }
            Page::File(..) => true,
        };
        self.resident.retain(lives);
        self.dirty.retain(lives);
        self.swapped.retain(lives);
    }

    fn clean(&mut self, page: Page) {
        if self.dirty.remove(&page) {
            self.writebacks += 1;
            self.swapped.extend((!matches!(page, Page::File(..))).then_some(page));
        }
    }

    fn reference(&mut self, process: ProcessId, number: u64, write: bool, frames: usize) {
        let slot = self.spaces.get_mut(&process).unwrap().get_mut(&number).unwrap();
        let source = slot.entry.or(slot.backing.map(|page| (page, slot.shared)));
        let is_new = source.is_none_or(|(_, writable)| write && !writable);
        self.serial += 1;
        slot.entry = if is_new { Some((Page::Private(self.serial), write)) } else { source };
        let page = slot.entry.unwrap().0;
        let has_contents = |page| !matches!(page, Page::Private(_)) || self.written.contains(&page);
        let cause = match page {
            _ if is_new && source.is_some_and(|source| has_contents(source.0)) => 3,
            _ if self.swapped.contains(&page) => 2,
            Page::File(..) => 1,
            _ => 0,
        };
        if is_new {
            self.collect();
        }
        if let Some(place) = self.resident.iter().position(|&other| other == page) {
            self.resident.remove(place);
        } else {
            self.causes[cause] += 1;
            if self.resident.len() == frames {
                let victim = self.resident.remove(0);
                self.clean(victim);
            }
        }
        self.resident.push(page);
        if write {
            self.dirty.insert(page);
            self.written.insert(page);
        }
    }

    fn change(&mut self, process: ProcessId, change: &SpaceChange) {
        let numbers = |range: &AddrRange| range.start.0 / PAGE..range.end.0 / PAGE;
        let space = self.spaces.entry(process).or_default();
        match change {
            SpaceChange::Map(Mapping { range, backing, shared, .. }) => {
                for (index, number) in (0..).zip(numbers(range)) {
                    let backing = match *backing {
                        Backing::File { file, offset, .. } => {
                            Some(Page::File(file, offset / PAGE + index))
                        }
                        Backing::SharedMemory { file, .. } => Some(Page::Shared(file, index)),
                        _ => None,
                    };
                    space.insert(
                        number,
                        Slot { backing, shared: *shared, locked: false, entry: None },
                    );
                }
            }
            SpaceChange::Unmap(range) => space.retain(|number, _| !numbers(range).contains(number)),
            SpaceChange::Advise(range, _) => {
                space.range_mut(numbers(range)).for_each(|it| it.1.entry = None)
            }
            SpaceChange::Remap { from, to, .. } => {
                for (from, to) in numbers(from).zip(numbers(to)) {
                    let slot = space.remove(&from).unwrap();
                    space.insert(to, slot);
                }
            }
            SpaceChange::Sync(range) => {
                let shared = space.range(numbers(range)).filter(|it| it.1.shared);
                let pages: Vec<Page> = shared.filter_map(|it| it.1.backing).collect();
                pages
                    .into_iter()
                    .filter(|it| matches!(it, Page::File(..)))
                    .for_each(|it| self.clean(it));
            }
            SpaceChange::Lock { range, .. } => {
                space.range_mut(numbers(range)).for_each(|it| it.1.locked = true)
            }
            SpaceChange::UnlockAll => space.values_mut().for_each(|slot| slot.locked = false),
            _ => {}
        }
    }

    fn event(&mut self, event: &Event) {
        match *event {
            Event::Space { process, ref change } => self.change(process, change),
            Event::ProcessStart { process, origin: Origin::Fork(parent), .. } => {
                let space = self.spaces.get_mut(&parent).unwrap();
                for (page, writable) in space.values_mut().flat_map(|slot| &mut slot.entry) {
                    *writable &= !matches!(page, Page::Private(_));
                }
                let mut copy = space.clone();
                copy.values_mut().for_each(|slot| slot.locked = false);
                self.spaces.insert(process, copy);
            }
            Event::ProcessExit { process, .. } => drop(self.spaces.remove(&process)),
            _ => {}
        }
        self.collect();
    }

    fn pinned(&self) -> usize {
        let locked = self.slots().filter(|slot| slot.locked).filter_map(|slot| slot.entry);
        locked.map(|entry| entry.0).collect::<HashSet<_>>().len()
    }
}

#[test]
fn random_programs_equal_the_naive_kernel() {
    for seed in 0..12 {
        let (mut trace, frames) =
            (program(seed, 24, false), [5, 20, 60, 10_000][seed as usize % 4]);
        // Where nothing is evicted, locks change only the count of pinned pages.
        if frames < 10_000 {
            trace
                .events
                .retain(|it| !matches!(it, Event::Space { change: SpaceChange::Lock { .. }, .. }));
        }
        let (mut kernel, mut pinned_peak) = (Kernel::default(), 0);
        for (event, references) in references(&trace, PAGE) {
            kernel.event(event);
            for it in references {
                kernel.reference(it.task.process, it.number, it.kind.stores(), frames);
            }
            pinned_peak = pinned_peak.max(kernel.pinned() as u64);
        }
        let found = counts(&trace, config("lru", frames as u64));
        let causes = found.causes.map(|it| [it.zero_fill, it.file_in, it.swap_in, it.cow]).unwrap();
        let expected = (kernel.causes, kernel.writebacks, pinned_peak);
        assert_eq!((causes, found.writebacks, found.pinned_peak), expected, "seed {seed}");
        assert_eq!(found.faults, causes.iter().sum());
    }
}

#[test]
fn file_pages_are_shared_until_written_privately() {
    let mut script = Script::recorded();
    script.map(0..10, file(1, 0), false).read(0..10);
    script.on(1, 1).map(50..60, file(1, 5), false).read(50..60).write(50..52);
    assert_eq!(script.causes(unlimited()), [0, 15, 0, 2]);
    let flat = changed(unlimited(), |it| it.view.model = Some(Model::Flat));
    assert_eq!(script.counts(flat).faults, 20);
}

#[test]
fn exec_frees_a_space_unless_vfork_shares_it() {
    let exec = |process| Event::Exec { process: ProcessId(process), path: String::new() };
    let origin = Origin::SharedSpace(ProcessId(0));
    let mut script = Script::recorded();
    script.anonymous(0..8).write(0..4).event(Event::ProcessStart {
        process: ProcessId(1),
        origin,
        pid: 1,
    });
    script.on(1, 1).write(0..8).event(exec(1)).on(0, 0).write(0..8);
    assert_eq!(script.causes(unlimited()), [8, 0, 0, 0]);
    let found = script.event(exec(0)).anonymous(0..8).write(0..8).counts(config("lru", 8));
    assert_eq!((found.faults, found.evictions, found.footprint_pages), (16, 0, 8));
}

#[test]
fn a_child_gets_no_pages_that_are_wiped_or_kept_from_it() {
    let mut script = Script::recorded();
    script
        .anonymous(0..8)
        .write(0..8)
        .advise(0..3, Advice::WipeOnFork)
        .advise(3..4, Advice::DontFork);
    script.fork(1).write(0..4).on(1, 1).write(0..3).write(4..8).exit();
    assert_eq!(script.causes(unlimited()), [11, 0, 0, 4]);
}

#[test]
fn a_child_inherits_pins_but_not_locks() {
    let mut script = Script::recorded();
    script.anonymous(0..8).write(0..8).lock(0..6, true).fork(1).exit();
    script.on(1, 1).anonymous(10..20).write(10..20).read(0..8);
    let pinning = changed(config("lru", 8), |it| it.view.pins = vec!["0x0+8K".parse().unwrap()]);
    // The new pages push out all but the two pinned ones.
    assert_eq!(script.causes(pinning), [18, 0, 6, 0]);
}

#[test]
fn a_space_that_ended_leaves_no_translation_to_its_successor() {
    let mut script = Script::recorded();
    script.map(0..1, file(1, 0), false).read([0]).exit();
    // The file's page is evicted while another page is in use at its old address.
    script.on(1, 1).anonymous(0..3).write([0, 1, 0]);
    let tlb = script.counts(changed(config("lru", 2), |it| it.tlb = Some("64".parse().unwrap())));
    assert_eq!(tlb.tlb.unwrap().walks, 3);
}

#[test]
fn mremap_keeps_pages_as_it_shrinks_grows_and_moves() {
    let remap = |from, to, keep_source| SpaceChange::Remap {
        from: bytes(from),
        to: bytes(to),
        keep_source,
    };
    let mut script = Script::recorded();
    script.map(0..8, file(1, 0), true).write(0..8).change(remap(0..8, 20..32, false)).write(20..32);
    assert_eq!(script.causes(unlimited()), [0, 12, 0, 0]);
    script.anonymous(40..48).write(40..48).change(remap(40..48, 40..44, false));
    script.change(remap(40..44, 40..48, false)).write(40..48);
    script.change(remap(40..48, 60..68, true)).write(60..68).write(40..42);
    assert_eq!(script.causes(unlimited()), [8 + 4 + 2, 12, 0, 0]);
}

#[test]
fn pages_given_up_by_madv_free_are_dropped_without_a_write() {
    let mut script = Script::recorded();
    script
        .anonymous(0..8)
        .write(0..4)
        .advise(0..4, Advice::Free)
        .write([3])
        .write(4..8)
        .read([0, 3]);
    // Pages 3, 4 and 5 go to swap.
    assert_eq!(script.counts(config("lru", 4)).writebacks, 3);
    assert_eq!(script.causes(config("lru", 4)), [9, 0, 1, 0]);
    assert_eq!(script.causes(unlimited()), [8, 0, 0, 0]);
}

#[test]
fn populating_takes_the_faults_early_and_willneed_takes_none() {
    let mut populated = mapping(0..6, Backing::Anonymous, false);
    populated.populate = true;
    let mut script = Script::recorded();
    script.change(SpaceChange::Map(populated)).anonymous(6..9).advise(6..9, Advice::PopulateWrite);
    assert_eq!(script.causes(unlimited()), [9, 0, 0, 0]);
    script.write(0..9).map(20..30, file(1, 0), false).advise(20..28, Advice::WillNeed).read(26..30);
    let found = script.counts(unlimited());
    assert_eq!((found.faults, found.prepaged, found.prepaged_used), (11, 8, 2));
    assert_eq!(script.advise(0..2, Advice::PageOut).read(0..9).causes(unlimited()), [9, 2, 2, 0]);
}

#[test]
fn a_hole_punched_in_shared_memory_shows_in_every_process() {
    let mut script = Script::recorded();
    script
        .map(0..4, Backing::SharedMemory { file: FileId(0), offset: 0 }, true)
        .write(0..4)
        .fork(1);
    script.advise(1..3, Advice::Remove).on(1, 1).write(0..4);
    assert_eq!(script.causes(unlimited()), [6, 0, 0, 0]);
}

#[test]
fn dirty_file_pages_go_back_at_msync_eviction_and_each_flush() {
    let mut script = Script::recorded();
    script
        .map(0..4, file(1, 0), true)
        .anonymous(4..5)
        .write(0..5)
        .change(SpaceChange::Sync(bytes(0..2)));
    assert_eq!(script.counts(unlimited()).writebacks, 2);
    assert_eq!(script.read([0]).causes(config("lru", 2)), [1, 5, 0, 0]);
    let flushing = changed(unlimited(), |it| it.paging.flush_every = Some(10));
    // Pages 0, 2 and 3 at time 10, and page 0 again at times 20 and 30.
    assert_eq!(script.write([0; 30]).counts(flushing).writebacks, 2 + 5);
}

#[test]
fn a_large_page_lives_while_any_mapping_overlaps_it() {
    let large = || changed(unlimited(), |it| it.view.page_size = PageSize::new(4 * PAGE).unwrap());
    let mut script = Script::recorded();
    script.map(0..2, file(1, 0), false).anonymous(2..8).write(0..8).unmap(2..8).write(0..2);
    assert_eq!(script.causes(large()), [1, 1, 0, 0]);
    assert_eq!(script.anonymous(2..8).write(0..8).causes(large()), [2, 1, 0, 0]);
}

#[test]
fn whatever_withdraws_a_translation_costs_a_walk() {
    let walks = |script: &Script, tlb: &str| {
        let tlb = script.counts(changed(unlimited(), |it| it.tlb = Some(tlb.parse().unwrap()))).tlb;
        tlb.map(|tlb| (tlb.walks, tlb.shootdowns)).unwrap()
    };
    let mut start = Script::recorded();
    start.map(0..8, file(1, 0), false).read(0..8).read(0..8);
    assert_eq!(walks(&start, "64"), (8, 0));
    let protect = SpaceChange::Protect(bytes(0..3), Protection::from_bits(1));
    assert_eq!(walks(start.clone().change(protect.clone()).read(0..8), "64"), (11, 0));
    assert_eq!(
        walks(start.clone().unmap(0..8).map(0..8, file(1, 0), false).read(0..8), "64"),
        (16, 0)
    );
    assert_eq!(walks(start.clone().write(0..2).read(0..8), "64"), (10, 0));
    assert_eq!(walks(start.clone().on(0, 1).read(0..8).change(protect), "64:cores=2"), (16, 1));
    let mut switching = start.clone();
    switching.on(1, 1).map(0..8, file(1, 0), false).read(0..8).on(0, 0).read(0..8);
    assert_eq!([walks(&switching, "64").0, walks(&switching, "64:switch=flush").0], [16, 24]);
}
