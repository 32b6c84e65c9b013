//! Local replacement: a policy and a quota for each owner.
//!
//! Each policy sees its owner's ids and its owner's time. A file's page counts against the quota of
//! every owner that has it present, and keeps its frame while any does.

use crate::memory::{Allowance, Lists, Owner, Ram};
use crate::policy::{Arrival, Instance, Memory, Policy, PolicySpec, Use};
use crate::{Frames, PageId};

pub(super) struct Partition {
    pub policy: Instance,
    pub quota: u64,
    /// What the policy was last told that it has.
    share: u64,
    /// How many pages it holds.
    pub held: u64,
    /// Its owner's references, as of when that was last the current one.
    pub time: u64,
}

impl Partition {
    pub fn new(spec: &PolicySpec, quota: u64) -> Self {
        let policy = spec.build(Frames::new(quota).unwrap_or(Frames::UNLIMITED));
        Self { policy, quota, share: quota, held: 0, time: 0 }
    }
}

/// By owner.
pub(super) struct Partitions(pub Vec<Partition>);

/// Memory as one owner's policy sees it.
struct OwnMemory<'a> {
    ram: &'a mut Ram,
    owner: Owner,
    now: u64,
    released: Vec<PageId>,
}

impl OwnMemory<'_> {
    fn page(&self, id: PageId) -> Option<PageId> {
        self.ram.owners.accounts[self.owner].mappings[id.index()].page
    }
}

impl Memory for OwnMemory<'_> {
    fn now(&self) -> u64 {
        self.now
    }

    fn is_dirty(&self, id: PageId) -> bool {
        self.page(id).is_some_and(|page| self.ram.is_dirty(page))
    }

    fn clean(&mut self, id: PageId) {
        self.page(id).into_iter().for_each(|page| self.ram.clean(page));
    }

    fn release(&mut self, id: PageId) {
        self.released.push(id);
    }
}

/// A reference in the current owner's terms.
fn own(used: Use, ram: &Ram) -> Option<Use> {
    Some(Use { page: ram.owners.id_of(used.page)?, ..used })
}

impl Partitions {
    /// Tells a policy what its quota leaves it, if that has changed.
    pub fn update_share(&mut self, owner: Owner, ram: &Ram) {
        let (partition, account) = (&mut self.0[owner], &ram.owners.accounts[owner]);
        let share = partition.quota.saturating_sub(account.locked + account.filler);
        if std::mem::replace(&mut partition.share, share) != share {
            partition.policy.resize(share.clamp(1, PageId::LIMIT.into()) as usize);
        }
    }

    /// Calls an owner's policy, and takes from the owner what the policy releases.
    fn consult<T>(
        &mut self,
        owner: Owner,
        ram: &mut Ram,
        call: impl FnOnce(&mut dyn Policy, &mut dyn Memory) -> T,
    ) -> T {
        let now = if owner == ram.owners.current { ram.now } else { self.0[owner].time };
        let mut memory = OwnMemory { ram, owner, now, released: Vec::new() };
        let result = call(&mut *self.0[owner].policy, &mut memory);
        for id in memory.released {
            let orphan = self.give_up(owner, id, ram);
            ram.released.extend(orphan);
        }
        result
    }

    /// Unmaps a page that a policy has let go, and gives it if that leaves it to nobody.
    fn give_up(&mut self, owner: Owner, id: PageId, ram: &mut Ram) -> Option<PageId> {
        self.0[owner].held -= 1;
        ram.owners.accounts[owner].mappings[id.index()].held = false;
        ram.unmap(owner, id)
    }
}

impl Lists for Partitions {
    fn on_hit(&mut self, used: Use, ram: &mut Ram) {
        if let Some(used) = own(used, ram).filter(|used| ram.owners.mapping(used.page).held) {
            self.0[ram.owners.current].policy.hit(used);
        }
    }

    fn on_miss(&mut self, used: Use, ram: &mut Ram) {
        let Some(used) = own(used, ram) else { return };
        self.consult(ram.owners.current, ram, |policy, memory| policy.miss(used, memory));
    }

    fn on_insert(&mut self, used: Use, arrival: Arrival, ram: &mut Ram) {
        let (Some(used), owner) = (own(used, ram), ram.owners.current) else { return };
        self.update_share(owner, ram);
        ram.owners.mapping(used.page).held = true;
        self.0[owner].held += 1;
        self.0[owner].policy.insert(used, arrival);
    }

    fn on_remove(&mut self, page: PageId, ram: &mut Ram) {
        let (Some(id), owner) = (ram.owners.id_of(page), ram.owners.current) else { return };
        self.0[owner].held -= u64::from(std::mem::take(&mut ram.owners.mapping(id).held));
        self.0[owner].policy.remove(id);
        self.update_share(owner, ram);
    }

    fn on_cleaned(&mut self, page: PageId, ram: &mut Ram) {
        for &(owner, id) in &ram.owners.pages[page.index()].owners {
            if ram.owners.accounts[owner].mappings[id.index()].held {
                self.0[owner].policy.cleaned(id);
            }
        }
    }

    fn on_resize(&mut self, _: usize, ram: &mut Ram) {
        (0..self.0.len()).for_each(|owner| self.update_share(owner, ram));
    }

    fn on_tick(&mut self, ram: &mut Ram) {
        self.consult(ram.owners.current, ram, |policy, memory| policy.tick(memory));
    }

    fn tick_due(&self, ram: &Ram) -> u64 {
        self.0[ram.owners.current].policy.next_tick()
    }

    /// An owner that has nothing to give up takes from the one that has most.
    fn victim(&mut self, incoming: Option<PageId>, ram: &mut Ram) -> Option<PageId> {
        let (giver, incoming) = match self.0[ram.owners.current].held {
            0 => ((0..self.0.len()).max_by_key(|&owner| self.0[owner].held)?, None),
            _ => (ram.owners.current, incoming.and_then(|page| ram.owners.id_of(page))),
        };
        let id = self.consult(giver, ram, |policy, memory| policy.evict(incoming, memory));
        self.give_up(giver, id, ram)
    }

    fn lacks(&self, page: PageId, ram: &Ram) -> bool {
        let mappings = &ram.owners.accounts[ram.owners.current].mappings;
        ram.owners.id_of(page).is_some_and(|id| !mappings[id.index()].present)
    }

    fn allowance(&self, ram: &Ram) -> Allowance {
        let owner = ram.owners.current;
        let Partition { quota, held, .. } = self.0[owner];
        let frames = ram.owners.accounts[owner].frames;
        Allowance { spare: quota.saturating_sub(frames), evictable: held }
    }
}
