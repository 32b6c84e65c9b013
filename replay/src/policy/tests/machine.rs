//! A plain memory manager that takes a policy through a script, and holds it to the contract.

use std::collections::BTreeSet;

use crate::policy::{Arrival, Instance, Memory, NEVER, PolicySpec, Use};
use crate::{Frames, PageId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Read(PageId),
    Write(PageId),
    /// Reads a page and locks it.
    Pin(PageId),
    Unpin(PageId),
    /// Frees a page, whose id may then come back as another.
    Free(PageId),
    /// Loads a page on a guess.
    Prepage(PageId),
    /// Writes a page back behind the policy's back.
    Clean(PageId),
    /// Asks for a victim without a fault.
    Reclaim,
}

impl Step {
    pub fn referenced(self) -> Option<PageId> {
        match self {
            Self::Read(page) | Self::Write(page) | Self::Pin(page) => Some(page),
            _ => None,
        }
    }
}

/// All that can be seen of a policy's decisions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub faults: u64,
    /// When each page left memory.
    pub departures: Vec<(u64, PageId)>,
    /// When each dirty page was written back.
    pub writebacks: Vec<(u64, PageId)>,
    pub hand_steps: Option<u64>,
}

#[derive(Default)]
pub struct Ram {
    now: u64,
    /// Resident and not pinned.
    held: BTreeSet<PageId>,
    pinned: BTreeSet<PageId>,
    dirty: BTreeSet<PageId>,
    outcome: Outcome,
}

impl Memory for Ram {
    fn now(&self) -> u64 {
        self.now
    }

    fn is_dirty(&self, page: PageId) -> bool {
        assert!(self.held.contains(&page), "it asked about {page:?}, which it does not hold");
        self.dirty.contains(&page)
    }

    fn clean(&mut self, page: PageId) {
        if self.is_dirty(page) {
            self.dirty.remove(&page);
            self.outcome.writebacks.push((self.now, page));
        }
    }

    fn release(&mut self, page: PageId) {
        assert!(!self.pinned.contains(&page), "the victim {page:?} is pinned");
        assert!(self.held.contains(&page), "the victim {page:?} is not resident");
        self.clean(page);
        self.held.remove(&page);
        self.outcome.departures.push((self.now, page));
    }
}

struct Machine {
    policy: Instance,
    ram: Ram,
    frames: usize,
    pages: usize,
}

impl Machine {
    fn meet(&mut self, page: PageId) {
        if page.index() >= self.pages {
            self.pages = page.index() + 1;
            self.policy.grow(self.pages);
        }
    }

    fn is_resident(&self, page: PageId) -> bool {
        self.ram.held.contains(&page) || self.ram.pinned.contains(&page)
    }

    fn evict(&mut self, incoming: Option<PageId>) {
        let victim = self.policy.evict(incoming, &mut self.ram);
        self.ram.release(victim);
    }

    fn load(&mut self, used: Use, arrival: Arrival) {
        if self.ram.held.len() + self.ram.pinned.len() == self.frames {
            self.evict((arrival == Arrival::Demand).then_some(used.page));
        }
        self.ram.held.insert(used.page);
        self.policy.insert(used, arrival);
        assert!(self.ram.held.len() + self.ram.pinned.len() <= self.frames);
    }

    fn reference(&mut self, used: Use) {
        self.meet(used.page);
        self.policy.peek(used.page);
        if self.policy.next_tick() <= self.ram.now {
            self.policy.tick(&mut self.ram);
        }
        if !self.is_resident(used.page) {
            self.ram.outcome.faults += 1;
            self.policy.miss(used, &mut self.ram);
            self.load(used, Arrival::Demand);
        } else if self.ram.held.contains(&used.page) {
            self.policy.hit(used);
        }
        if used.write {
            self.ram.dirty.insert(used.page);
        }
        self.ram.now += 1;
    }

    fn share_changed(&mut self) {
        self.policy.resize(self.frames - self.ram.pinned.len());
    }

    fn take(&mut self, step: Step, next_use: u64) {
        let now = self.ram.now;
        let at = |page, time| Use { next_use, ..Use::new(page, time) };
        match step {
            Step::Read(page) => self.reference(at(page, now)),
            Step::Write(page) => self.reference(Use { write: true, ..at(page, now) }),
            Step::Pin(page) => {
                self.reference(at(page, now));
                self.ram.held.remove(&page);
                self.ram.pinned.insert(page);
                self.policy.remove(page);
                self.share_changed();
            }
            Step::Unpin(page) if self.ram.pinned.remove(&page) => {
                self.share_changed();
                self.load(at(page, now), Arrival::Unpinned);
            }
            Step::Free(page) => {
                self.meet(page);
                self.policy.remove(page);
                self.ram.held.remove(&page);
                self.ram.dirty.remove(&page);
                if self.ram.pinned.remove(&page) {
                    self.share_changed();
                }
            }
            Step::Prepage(page) if !self.is_resident(page) => {
                self.meet(page);
                self.load(Use::new(page, now), Arrival::Prepaged);
            }
            Step::Clean(page) if self.ram.held.contains(&page) && self.ram.dirty.remove(&page) => {
                self.policy.cleaned(page);
            }
            Step::Reclaim if !self.ram.held.is_empty() => self.evict(None),
            _ => {}
        }
    }
}

/// For each step, when its page is next referenced before it is freed.
fn next_uses(script: &[Step]) -> Vec<u64> {
    let mut time = script.iter().filter_map(|step| step.referenced()).count() as u64;
    let mut next = std::collections::BTreeMap::new();
    let mut uses = vec![NEVER; script.len()];
    for (index, &step) in script.iter().enumerate().rev() {
        if let Some(page) = step.referenced() {
            time -= 1;
            uses[index] = next.insert(page, time).unwrap_or(NEVER);
        } else if let Step::Unpin(page) = step {
            uses[index] = next.get(&page).copied().unwrap_or(NEVER);
        } else if let Step::Free(page) = step {
            next.remove(&page);
        }
    }
    uses
}

/// Runs a script that always leaves a frame unpinned.
pub fn run(policy: &PolicySpec, frames: usize, script: &[Step]) -> Outcome {
    let policy = policy.build(Frames::new(frames as u64).unwrap());
    let mut machine = Machine { policy, ram: Ram::default(), frames, pages: 0 };
    for (&step, next_use) in script.iter().zip(next_uses(script)) {
        machine.take(step, next_use);
    }
    Outcome { hand_steps: machine.policy.hand_steps(), ..machine.ram.outcome }
}
