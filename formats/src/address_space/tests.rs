use fastrand::Rng;

use super::*;
use crate::testing::range;
use crate::{Advice, Backing, Mapping, Origin, ProcessId, Protection, SpaceChange};

/// Added to an address, it gives the offset in a file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Bias(u64);

impl Payload for Bias {
    fn moved(&self, distance: u64) -> Self {
        Self(self.0.wrapping_sub(distance))
    }
}

const END: u64 = 64;

/// Each address on its own, with its offset in the file as its data.
struct Naive {
    cells: Vec<Option<Area<u64>>>,
    future_lock: Option<bool>,
}

impl Naive {
    fn edit(&mut self, start: u64, end: u64, edit: impl Fn(&mut Area<u64>)) {
        self.cells[start as usize..end as usize].iter_mut().flatten().for_each(edit);
    }

    fn lock(&mut self, start: u64, end: u64, locked: bool, on_fault: bool) {
        self.edit(start, end, |area| (area.locked, area.on_fault) = (locked, on_fault));
    }

    /// Makes a random change, and describes it.
    fn change(&mut self, rng: &mut Rng) -> SpaceChange {
        let (start, length, flag) = (rng.u64(..END - 8), rng.u64(..8), rng.bool());
        let (end, protection) = (start + length, Protection::from_bits(rng.u8(..2)));
        let span = range(start, end);
        match rng.u8(..20) {
            0..6 => {
                for at in start..end {
                    let mut area = Area::new(protection, at);
                    area.locked = flag || self.future_lock.is_some();
                    area.on_fault = self.future_lock == Some(true);
                    self.cells[at as usize] = Some(area);
                }
                let mapping = Mapping::new(span, protection, Backing::Anonymous);
                SpaceChange::Map(Mapping { locked: flag, ..mapping })
            }
            6..8 => {
                self.cells[start as usize..end as usize].fill(None);
                SpaceChange::Unmap(span)
            }
            8..10 => {
                self.edit(start, end, |area| area.protection = protection);
                SpaceChange::Protect(span, protection)
            }
            10..14 => {
                let to = if rng.bool() { start } else { rng.u64(..END - 8) };
                let (new_length, before) = (rng.u64(1..8), self.cells.clone());
                if !flag {
                    self.cells[start as usize..end as usize].fill(None);
                }
                for step in 0..new_length {
                    let source = step.min(length.saturating_sub(1));
                    if let Some(area) = before[(start + source) as usize] {
                        let data = area.data + step - source;
                        self.cells[(to + step) as usize] = Some(Area { data, ..area });
                    }
                }
                SpaceChange::Remap { from: span, to: range(to, to + new_length), keep_source: flag }
            }
            14 => {
                self.edit(start, end, |area| area.dont_fork = flag);
                SpaceChange::Advise(span, if flag { Advice::DontFork } else { Advice::DoFork })
            }
            15 => {
                self.edit(start, end, |area| area.wipe_on_fork = flag);
                SpaceChange::Advise(
                    span,
                    if flag { Advice::WipeOnFork } else { Advice::KeepOnFork },
                )
            }
            16 => {
                self.lock(start, end, true, flag);
                SpaceChange::Lock { range: span, on_fault: flag }
            }
            17 => {
                self.lock(start, end, false, false);
                SpaceChange::Unlock(span)
            }
            18 => {
                let (current, future) = (rng.bool(), rng.bool());
                self.lock(0, if current { END } else { 0 }, true, flag);
                self.future_lock = future.then_some(flag);
                SpaceChange::LockAll { current, future, on_fault: flag }
            }
            _ => {
                self.lock(0, END, false, false);
                self.future_lock = None;
                SpaceChange::UnlockAll
            }
        }
    }

    fn fork(&mut self) {
        self.cells.iter_mut().for_each(|cell| _ = cell.take_if(|area| area.dont_fork));
        self.lock(0, END, false, false);
        self.future_lock = None;
    }
}

fn cells(space: &AddressSpace<Bias>) -> Vec<Option<Area<u64>>> {
    let cell = |at: u64| {
        let (_, &Area { data, protection, locked, on_fault, dont_fork, wipe_on_fork }) =
            space.find(at)?;
        let data = at.wrapping_add(data.0);
        Some(Area { data, protection, locked, on_fault, dont_fork, wipe_on_fork })
    };
    (0..END).map(cell).collect()
}

#[test]
fn a_space_equals_a_list_of_addresses() {
    let (rng, mut space) = (&mut Rng::with_seed(1), AddressSpace::default());
    let mut naive = Naive { cells: vec![None; END as usize], future_lock: None };
    for step in 0..5000 {
        let (copy, before) = (space.clone(), naive.cells.clone());
        let change = naive.change(rng);
        space.apply(&change, |_, _| Bias(0));
        if step % 50 == 0 {
            naive.fork();
            space = space.fork();
        }
        assert_eq!(cells(&space), naive.cells, "step {step}: {change:?}");
        assert_eq!(cells(&copy), before);

        let areas: Vec<_> = space.iter().collect();
        assert!(areas.array_windows().all(|[a, b]| a.0.end < b.0.start || a.1 != b.1));
        let asked = rng.u64(..END)..rng.u64(..END);
        let (mapped, holes): (Vec<_>, Vec<_>) =
            asked.clone().partition(|&at| naive.cells[at as usize].is_some());
        assert!(space.within(asked.clone()).flat_map(|part| part.0).eq(mapped.clone()));
        let downwards = space.within(asked.clone()).rev().flat_map(|part| part.0.rev());
        assert!(downwards.eq(mapped.into_iter().rev()));
        assert_eq!(space.covers(asked.clone()), holes.is_empty());
        assert!(space.holes(&asked).flatten().eq(holes));
    }
}

/// The expected pages are those that `mincore` and loads found after the same calls on Linux.
#[test]
fn a_remap_over_holes_leaves_what_lies_opposite_them() {
    let mut space = AddressSpace::default();
    for (range, bias) in [(0..1, 100), (2..4, 100), (10..15, 200)] {
        space.insert(range, Area::new(Protection::default(), Bias(bias)));
    }
    let remap = SpaceChange::Remap { from: range(0, 5), to: range(10, 15), keep_source: false };
    space.apply(&remap, |_, _| Bias(0));
    let offsets: Vec<_> = cells(&space).into_iter().flatten().map(|area| area.data).collect();
    assert_eq!(offsets, [100, 211, 102, 103, 214]);
}

#[test]
fn a_shared_space_lasts_until_its_last_process_leaves() {
    let [parent, copy, sharer] = [0, 1, 2].map(ProcessId);
    let mut table = SpaceTable::<Vec<u8>>::default();
    table.start(parent, Origin::Root, Vec::clone);
    table.start(sharer, Origin::SharedSpace(parent), Vec::clone);
    table.get_or_default(sharer).push(1);
    table.start(copy, Origin::Fork(parent), Vec::clone);
    table.get_or_default(parent).push(2);
    assert_eq!(table.leave(parent), None);
    assert_eq!(table.get_or_default(parent), &[0; 0]);
    assert_eq!(table.leave(sharer), Some(vec![1, 2]));
    assert_eq!(table.leave(copy), Some(vec![1]));
    assert_eq!(table.get(copy), None);
}
