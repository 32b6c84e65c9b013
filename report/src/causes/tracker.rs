//! Each thread's stack and each process's heap, as a trace goes by.

use std::collections::VecDeque;

use pagetape_formats::address_space::SpaceTable;
use pagetape_formats::{Event, Note, ProcessId, StackId, Task, ThreadId};
use pagetape_replay::internal::Site;
use rustc_hash::FxHashMap;

use super::call_tree::CallTree;
use super::heap::{Heap, Owner};
use crate::names::Layout;
use crate::tally::{Cause, Code};

/// What a site has asked for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Requests {
    pub allocations: u64,
    pub allocated_bytes: u64,
    pub mapped_bytes: u64,
}

impl Requests {
    pub fn bytes(&self) -> u64 {
        self.allocated_bytes.saturating_add(self.mapped_bytes)
    }
}

/// Threads' logs are read in turns, so one thread's `free` can come on the wrong side of another's
/// allocation at that address. Each such pair is matched within two marks of the clock.
#[derive(Default)]
struct Unmatched {
    /// Frees of allocations that are still to come, with who made them.
    early: FxHashMap<(ProcessId, u64), (ThreadId, u64)>,
    /// How many frees are to come of allocations whose place has been taken.
    late: FxHashMap<(ProcessId, u64), (u32, u64)>,
    clock_marks: u64,
}

#[derive(Default)]
pub(crate) struct Tracker {
    pub tree: CallTree,
    pub requests: FxHashMap<StackId, Requests>,
    /// The program had run before the recording began.
    pub has_late_start: bool,
    stacks: FxHashMap<ThreadId, StackId>,
    heaps: SpaceTable<Heap>,
    unmatched: Unmatched,
    /// The notes that have yet to take effect, and whose they are.
    pending: VecDeque<(u64, Note)>,
    task: Task,
}

impl Tracker {
    /// Takes an event other than blocks, runs and accesses, which `layout` has yet to see.
    pub fn observe(&mut self, event: &Event, layout: &mut Layout) {
        self.advance(u64::MAX);
        match event {
            Event::Stacks(stacks) => self.tree.define(stacks, layout),
            Event::Annotations(annotations) => {
                self.task = annotations.task;
                self.pending.extend(&annotations.notes);
            }
            Event::Space { process, change } => self.heaps.get_or_default(*process).change(change),
            Event::ProcessStart { process, origin, .. } => {
                self.heaps.start(*process, *origin, Heap::clone);
            }
            Event::Exec { process, .. } | Event::ProcessExit { process, .. } => {
                self.heaps.leave(*process);
            }
            Event::ThreadExit { task } => drop(self.stacks.remove(&task.thread)),
            Event::Resident(_) => self.has_late_start |= self.requests.is_empty(),
            Event::Clock(_) => {
                let Unmatched { early, late, clock_marks } = &mut self.unmatched;
                early.retain(|_, free| free.1 == *clock_marks);
                late.retain(|_, frees| frees.1 == *clock_marks);
                *clock_marks += 1;
            }
            _ => {}
        }
    }

    /// Lets the notes up to a place take effect.
    #[inline]
    pub fn advance(&mut self, place: u64) {
        if self.pending.front().is_some_and(|note| note.0 <= place) {
            self.take_notes(place);
        }
    }

    fn take_notes(&mut self, place: u64) {
        let Task { process, thread, .. } = self.task;
        let (heap, mut latest) = (self.heaps.get_or_default(process), None);
        let Unmatched { early, late, clock_marks } = &mut self.unmatched;
        while let Some((_, note)) = self.pending.pop_front_if(|note| note.0 <= place) {
            match note {
                Note::Stack(stack) => latest = Some(stack),
                Note::Allocate { address, size, stack } => {
                    let requests = self.requests.entry(stack).or_default();
                    requests.allocations += 1;
                    requests.allocated_bytes = requests.allocated_bytes.saturating_add(size);
                    let key = (process, address.0);
                    if heap.allocate(address.0, size, stack) {
                        let frees = late.entry(key).or_default();
                        *frees = (frees.0.saturating_add(1), *clock_marks);
                    } else if !early.is_empty()
                        && early.remove(&key).is_some_and(|it| it.0 != thread)
                    {
                        heap.free(address.0);
                    }
                }
                Note::Map { address, size, stack } => {
                    let requests = self.requests.entry(stack).or_default();
                    requests.mapped_bytes = requests.mapped_bytes.saturating_add(size);
                    heap.map(address.0, size, stack);
                }
                Note::Free(address) => match late.get_mut(&(process, address.0)) {
                    Some((frees @ 1.., _)) => *frees -= 1,
                    _ if heap.free(address.0) => {}
                    _ => drop(early.insert((process, address.0), (thread, *clock_marks))),
                },
                _ => {}
            }
        }
        self.stacks.extend(latest.map(|stack| (thread, stack)));
    }

    #[inline]
    pub fn stack_of(&self, thread: ThreadId) -> StackId {
        self.stacks.get(&thread).copied().unwrap_or_default()
    }

    /// Nothing if no allocation has been made anywhere.
    #[inline]
    pub fn owner(&self, process: ProcessId, address: u64) -> Option<Owner> {
        (!self.requests.is_empty()).then(|| self.heaps.get(process))?.map(|it| it.owner(address))
    }

    /// Who made a reference, and to what.
    #[inline]
    pub fn cause(&mut self, layout: &mut Layout, task: Task, reference: &Site) -> Cause {
        self.advance(reference.time);
        let code = match reference.instruction {
            Site::UNKNOWN => Code::Unknown,
            instruction => Code::at(layout, task.process, instruction),
        };
        let (stack, address) = (self.stack_of(task.thread), reference.address);
        let (region, owner) =
            (layout.find(task.process, address), self.owner(task.process, address));
        // An allocator is the first to touch most of what it gives, before the address is known.
        let underway = match owner.is_some_and(|it| it.is_allocated) {
            true => None,
            false => self.tree.allocation_underway(stack).filter(|_| layout.is_anonymous(region)),
        };
        Cause { code, stack, region, site: underway.or(owner.and_then(|it| it.site)) }
    }
}

#[cfg(test)]
mod tests {
    use pagetape_formats::{Annotations, VirtAddr};

    use super::*;

    #[test]
    fn a_free_that_is_read_on_the_wrong_side_of_an_allocation_ends_the_right_one() {
        let (address, free) = (VirtAddr(0x1000), Note::Free(VirtAddr(0x1000)));
        let allocate = Note::Allocate { address, size: 64, stack: StackId(1) };
        let is_live_after = |notes: &[(u32, Note)]| {
            let mut tracker = Tracker::default();
            for &(thread, note) in notes {
                let mut annotations = Annotations::new(Task::new(ProcessId(0), ThreadId(thread)));
                annotations.push(0, note);
                tracker.observe(&Event::Annotations(annotations), &mut Layout::default());
            }
            tracker.advance(0);
            tracker.owner(ProcessId(0), address.0).unwrap().is_allocated
        };
        assert!(is_live_after(&[(0, allocate), (0, allocate), (1, free)]));
        assert!(!is_live_after(&[(0, allocate), (0, allocate), (1, free), (1, free)]));
        assert!(!is_live_after(&[(1, free), (0, allocate)]));
        // This one was of an allocation from before the recording.
        assert!(is_live_after(&[(0, free), (0, allocate)]));
    }
}
