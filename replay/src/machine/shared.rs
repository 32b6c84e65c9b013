//! The machine of a mix: one memory manager and one TLB for several owners.

use rustc_hash::FxHashMap;

use super::partitions::{Partition, Partitions};
use super::translation::Translation;
use crate::memory::flag::*;
use crate::memory::{Class, Departure, Lists, MemoryManager, Owner, Owners, Page, Ram};
use crate::policy::{Arrival, Instance, PolicySpec, Repeats, Use};
use crate::stream::{Change, Key};
use crate::tlb::Tlb;
use crate::{Error, Frames, Model, PageId, Paging, Result, budget};

/// What a reference took that was no plain hit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fault {
    /// The page had to be brought in.
    pub hard: bool,
    /// Another owner had it in memory, or was reading it. If neither, the page was on its way
    /// already or part of a huge page, and the kernel had no work.
    pub soft: bool,
    /// Pages to read, and pages to zero or copy.
    pub reads: u64,
    pub fills: u64,
    pub departure: Departure,
    /// Room had to be made.
    pub replaced: bool,
}

pub(super) enum Replacement {
    Global(Instance),
    Local(Partitions),
}

impl Replacement {
    pub fn lists(&mut self) -> &mut dyn Lists {
        match self {
            Self::Global(policy) => &mut *policy.0,
            Self::Local(partitions) => partitions,
        }
    }
}

/// What the machine keeps of an owner beside its pages.
#[derive(Clone, Debug, Default)]
pub(super) struct Context {
    /// How its pages start.
    pub initial: Page,
    /// Its latest switch of threads, in the TLB's numbers.
    pub switch: Option<Change>,
    /// Its address spaces have numbers below this.
    pub spaces: u32,
}

/// Calls that name no owner are for the one that was [entered](Self::enter) last.
pub(crate) struct SharedMachine<'a> {
    pub memory: MemoryManager,
    pub size: u64,
    spec: &'a PolicySpec,
    pub(super) replacement: Replacement,
    /// Whether a policy must see each repeat of a reference.
    repeats_matter: bool,
    pub(super) translation: Option<Translation>,
    pub(super) contexts: Vec<Context>,
    pub(super) prepages: bool,
    /// The numbers of files, by their paths.
    pub(super) files: FxHashMap<String, u64>,
    /// The pages that the request at hand reads, and how many it writes.
    pub(super) prefetched: Vec<PageId>,
    pub(super) request_writes: u64,
}

impl<'a> SharedMachine<'a> {
    /// A machine for one owner under each of `models`. If `is_local`, each has its own policy.
    pub fn new(
        spec: &'a PolicySpec,
        is_local: bool,
        size: u64,
        paging: &Paging,
        tlb: Option<Tlb>,
        models: &[Model],
    ) -> Self {
        let policy = spec.build(Frames::new(size).unwrap_or(Frames::UNLIMITED));
        let repeats_matter = policy.repeats() == Repeats::Matter;
        let partitions = || Partitions(models.iter().map(|_| Partition::new(spec, size)).collect());
        let mut ram = Ram::new(tlb.is_some(), false, false);
        ram.owners = Owners::new(models.len());
        let context = |&model| Context { initial: Page::new_under(model), ..Context::default() };
        Self {
            memory: MemoryManager::new(ram, size, paging),
            size,
            spec,
            replacement: match is_local {
                true => Replacement::Local(partitions()),
                false => Replacement::Global(policy),
            },
            repeats_matter,
            translation: tlb.map(|tlb| Translation::new(tlb, false)),
            contexts: models.iter().map(context).collect(),
            prepages: paging.reach() > 0,
            files: FxHashMap::default(),
            prefetched: Vec::new(),
            request_writes: 0,
        }
    }

    pub fn owners(&self) -> &Owners {
        &self.memory.ram.owners
    }

    pub fn tlb(&self) -> Option<&Tlb> {
        self.translation.as_ref().map(|translation| &translation.tlb)
    }

    /// The frames that an owner is charged for.
    pub fn resident(&self, owner: Owner) -> u64 {
        self.owners().accounts[owner].frames
    }

    pub fn quota(&self, owner: Owner) -> u64 {
        match &self.replacement {
            Replacement::Global(_) => self.size,
            Replacement::Local(partitions) => partitions.0[owner].quota,
        }
    }

    /// Whether an owner has a policy of its own that holds a page.
    pub fn can_evict(&self, owner: Owner) -> bool {
        matches!(&self.replacement, Replacement::Local(partitions) if partitions.0[owner].held > 0)
    }

    /// The page behind an owner's id, which is bound, and whether other owners can have it too.
    pub fn page_of(&self, owner: Owner, id: usize) -> (PageId, bool) {
        let page = self.owners().accounts[owner].mappings[id].page.unwrap_or_default();
        (page, self.memory.ram.class(page) == Class::File)
    }

    /// Gives the number of pages that have been written back since it was last called.
    pub fn take_writes(&mut self) -> u64 {
        std::mem::take(&mut self.memory.ram.counters.writebacks)
    }

    /// Works for `owner` from now on.
    pub fn enter(&mut self, owner: Owner) {
        let ram = &mut self.memory.ram;
        let before = std::mem::replace(&mut ram.owners.current, owner);
        if let Replacement::Local(Partitions(partitions)) = &mut self.replacement {
            partitions[before].time = ram.now;
            (ram.now, ram.summed_to) = (partitions[owner].time, partitions[owner].time);
        }
        self.memory.update_deadline(self.replacement.lists());
    }

    /// Puts an owner's thread on the CPU.
    pub fn switch_to(&mut self, owner: Owner) {
        self.enter(owner);
        if let Some(translation) = &mut self.translation {
            self.contexts[owner].switch.iter().for_each(|switch| translation.change(switch));
        }
    }

    /// The owner's ids are below `ids` from now on.
    pub fn grow(&mut self, ids: usize) -> Result<()> {
        let owners = &mut self.memory.ram.owners;
        let mappings = &mut owners.accounts[owners.current].mappings;
        budget::charge((ids - mappings.len()) as u64 * Owners::BYTES_PER_PAGE)?;
        mappings.resize(ids, Default::default());
        if let Replacement::Local(partitions) = &mut self.replacement {
            partitions.0[owners.current].policy.grow(ids);
        }
        Ok(())
    }

    /// The page behind an id, which gets one if it has none.
    pub fn bind(&mut self, id: PageId) -> PageId {
        let owners = &mut self.memory.ram.owners;
        let mapping = *owners.mapping(id);
        if let Some(page) = mapping.page {
            return page;
        }
        let (initial, (page, is_new)) = (self.contexts[owners.current].initial, owners.bind(id));
        if is_new {
            let pages = owners.pages.len();
            self.memory.grow(pages, Page::default());
            self.memory.ram.pages[page.index()] = initial.and(mapping.initial).with(OWNED);
            self.translation.iter_mut().for_each(|translation| translation.grow(pages));
            if let Replacement::Global(policy) = &mut self.replacement {
                policy.grow(pages);
            }
        }
        page
    }

    /// Counts references that the trace leaves out.
    pub fn skip(&mut self, references: u64) {
        self.memory.ram.now += references;
    }

    /// Makes up to `count` references to a page if it is there, and tells how many it made.
    #[inline(always)]
    pub fn hit(&mut self, key: Key, count: u32) -> u32 {
        let memory = &mut self.memory;
        if memory.ram.now >= memory.deadline {
            memory.run_clock(self.replacement.lists());
        }
        let (id, write, owner) = (key.page(), key.writes(), memory.ram.owners.current);
        let mapping = *memory.ram.owners.mapping(id);
        let Some(page) = mapping.page.filter(|_| mapping.present) else { return 0 };
        let state = memory.ram.pages[page.index()];
        if !state.is_all(READY | if write { DIRTY } else { 0 }) {
            let owners = &memory.ram.owners;
            let is_on_its_way = owners.pages[page.index()].ready_at > owners.clock;
            if !state.is(READY) && (is_on_its_way || mapping.pinned != mapping.locked) {
                return 0;
            }
            memory.note_use(Use { write, ..Use::new(page, 0) }, 0);
        }
        let until_tick = memory.deadline.saturating_sub(memory.ram.now).max(1);
        let count = if self.repeats_matter { 1 } else { until_tick.min(count.into()) as u32 };
        memory.ram.now += u64::from(count);
        let (policy, page, is_held) = match &mut self.replacement {
            Replacement::Global(policy) => (policy, page, state.is(HELD)),
            Replacement::Local(partitions) => (&mut partitions.0[owner].policy, id, mapping.held),
        };
        if is_held {
            policy.hit(Use { count, write, ..Use::new(page, memory.ram.now - 1) });
            if self.repeats_matter {
                memory.update_deadline(&*policy.0);
            }
        }
        count
    }

    /// Whether a reference to a page for which [`Self::hit`] failed is one that the kernel sees.
    pub fn would_fault(&mut self, id: PageId) -> bool {
        let (page, MemoryManager { ram, regions, .. }) = (self.bind(id), &mut self.memory);
        !ram.owners.mapping(id).present
            && (ram.is(page, RESIDENT) || !regions.has_filler_for(page, ram))
    }

    /// Makes that reference. The page counts as there at once, so its owner gets on however soon
    /// it is evicted.
    pub fn fault(&mut self, key: Key) -> Result<Fault> {
        let (id, page) = (key.page(), self.bind(key.page()));
        self.pin_before_huge_page(id);
        let (memory, lists) = (&mut self.memory, self.replacement.lists());
        let used = Use { write: key.writes(), ..Use::new(page, memory.ram.now) };
        let mapping = *memory.ram.owners.mapping(id);
        let soft = !mapping.present && memory.ram.is(page, RESIDENT);
        let (replacements, faults) = (memory.replacements, memory.ram.counters.faults);
        memory.ram.counters.work = Default::default();
        memory.serve(lists, used);
        memory.ram.now += 1;
        self.lock_if_pinned(id);
        self.finish_step()?;
        let MemoryManager { ram, .. } = &self.memory;
        Ok(Fault {
            hard: ram.counters.faults > faults,
            soft,
            reads: ram.counters.work.reads.pages,
            fills: ram.counters.work.filled,
            departure: ram.owners.pages[page.index()].departure,
            replaced: self.memory.replacements > replacements,
        })
    }

    /// Tells when a page can be used, given that the work of its fault is `done` at some time.
    pub fn ready_at(&mut self, id: PageId, fault: &Fault, done: f64) -> f64 {
        let page = self.bind(id);
        let ready_at = &mut self.memory.ram.owners.pages[page.index()].ready_at;
        *ready_at = if fault.hard { done } else { ready_at.max(done) };
        *ready_at
    }

    /// Has the TLB translate references that have been made, at the virtual page `number`.
    pub fn translate(&mut self, key: Key, number: u64, count: u32) {
        let page = self.bind(key.page());
        self.update_tlb();
        if let Some(translation) = &mut self.translation {
            translation.references(Key::new(page, key.side() as u32), number, count);
        }
    }

    /// Tells the TLB what the memory manager has unmapped.
    pub(super) fn update_tlb(&mut self) {
        if let Some(translation) = &mut self.translation {
            self.memory.ram.notes.drain(..).for_each(|(_, note)| translation.note(note));
        }
    }

    pub(super) fn finish_step(&mut self) -> Result<()> {
        self.memory.update_deadline(self.replacement.lists());
        if self.memory.starved {
            return Err(Error::Unfit(format!(
                "locked pages fill all {} frames, so no job can go on: give more memory",
                self.size
            )));
        }
        Ok(())
    }

    /// A pinned page must not be a victim of the room that is made for its own huge page.
    pub(super) fn pin_before_huge_page(&mut self, id: PageId) {
        let (page, ram) = (self.bind(id), &mut self.memory.ram);
        if ram.owners.mapping(id).pinned && ram.is(page, GROUPED) && !ram.is(page, RESIDENT) {
            self.memory.pin(self.replacement.lists(), page);
        }
    }

    pub(super) fn lock_if_pinned(&mut self, id: PageId) {
        let mapping = self.memory.ram.owners.mapping(id);
        if mapping.pinned && mapping.present {
            self.set_locked(id, true);
        }
    }

    /// The manager hears of a page's first lock and its last, and an owner's own policy of each.
    pub(super) fn set_locked(&mut self, id: PageId, locked: bool) {
        let owners = &mut self.memory.ram.owners;
        let mapping = owners.mapping(id);
        let Some(page) = mapping.page.filter(|_| mapping.locked != locked) else { return };
        mapping.locked = locked;
        let (account, step) = (&mut owners.accounts[owners.current], 2 * locked as i32 - 1);
        account.locked = account.locked.strict_add_signed(step.into());
        let count = &mut owners.pages[page.index()].lock_count;
        *count = count.strict_add_signed(step);
        match (*count, locked, &mut self.replacement) {
            (1, true, replacement) => self.memory.pin(replacement.lists(), page),
            (0, _, replacement) => self.memory.unpin(replacement.lists(), page),
            (_, _, Replacement::Global(_)) => {}
            (_, true, Replacement::Local(lists)) => lists.on_remove(page, &mut self.memory.ram),
            (_, false, Replacement::Local(lists)) => {
                let used = Use::new(page, self.memory.ram.now);
                lists.on_insert(used, Arrival::Unpinned, &mut self.memory.ram);
            }
        }
    }

    /// Sets the quota of an owner that has a policy of its own, and takes what is above it.
    pub fn set_quota(&mut self, owner: Owner, quota: u64) {
        let Replacement::Local(partitions) = &mut self.replacement else { return };
        // Some policies size their parts once, when they are made.
        if self.memory.ram.owners.accounts[owner].mappings.is_empty() {
            partitions.0[owner] = Partition::new(self.spec, quota);
        }
        partitions.0[owner].quota = quota;
        partitions.update_share(owner, &self.memory.ram);
        while self.resident(owner) > quota && self.can_evict(owner) {
            self.evict_from(owner);
        }
    }

    /// Takes a page from an owner that [can give one](Self::can_evict), and enters that owner.
    pub fn evict_from(&mut self, owner: Owner) {
        self.enter(owner);
        self.memory.replace_one(self.replacement.lists(), None);
    }

    /// Takes an unlocked page from the owner. If no one else has it, it leaves memory.
    pub(super) fn withdraw(&mut self, id: PageId, departure: Departure) {
        let ram = &mut self.memory.ram;
        let Some(page) = ram.owners.mapping(id).page else { return };
        if ram.unmap(ram.owners.current, id).is_some() {
            self.memory.page_out(self.replacement.lists(), page);
            self.memory.ram.owners.pages[page.index()].departure = departure;
        } else if let Replacement::Local(lists) = &mut self.replacement {
            lists.on_remove(page, ram);
        }
    }

    /// Takes all but its locked pages from an owner, and gives their ids.
    pub fn swap_out(&mut self, owner: Owner) -> Vec<usize> {
        self.enter(owner);
        let mappings = self.owners().accounts[owner].mappings.iter().enumerate();
        let movable = mappings.filter(|(_, mapping)| mapping.present && !mapping.locked);
        let ids: Vec<usize> = movable.map(|(id, _)| id).collect();
        ids.iter().for_each(|&id| self.withdraw(PageId(id as u32), Departure::SwappedOut));
        ids
    }

    /// Brings back as many of an owner's pages as free frames hold, and gives those to read.
    pub fn restore(&mut self, owner: Owner, ids: &[usize]) -> Vec<PageId> {
        self.enter(owner);
        let mut pages = Vec::new();
        for id in ids.iter().map(|&id| PageId(id as u32)) {
            let page = self.bind(id);
            if self.memory.free_frames() > 0
                && self.resident(owner) < self.quota(owner)
                && self.memory.prefetch(self.replacement.lists(), page)
            {
                self.lock_if_pinned(id);
                pages.push(page);
            }
        }
        pages
    }

    /// Notes when the read of some pages is done.
    pub fn expect(&mut self, pages: &[PageId], done: f64) {
        pages.iter().for_each(|page| self.memory.ram.owners.pages[page.index()].ready_at = done);
    }
}
