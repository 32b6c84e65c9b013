//! One simulated machine: a policy, its memory and its TLBs.

mod huge;
mod pager;
mod prepage;
mod queue;
mod ram;
mod reclaim;
mod reverse_map;
mod transfer;
mod translation;
mod watch;

pub(crate) use pager::Pager;
use ram::Tally;
use ram::flag::*;
use translation::Translation;
use watch::Watch;

use crate::policy::{Instance, Repeats};
use crate::stream::{
    Batch, Change, Consumer, Descent, Detail, PageChange, Piece, Segment, Stretch, Totals,
};
use crate::tlb::Tlb;
use crate::{Config, Counts, Error, Frames, HugeCounts, HugeMode, Model, Observer, Result};

pub(crate) struct Machine<'a> {
    config: &'a Config,
    core: Core,
    descent: Descent,
    /// The TLBs, and if huge pages were asked for, the same TLBs without them.
    translations: Vec<Translation>,
    watch: Option<Watch<'a>>,
    /// The pages read so far for the program's request at hand.
    prefetched: u64,
    /// The references, instructions and hand steps of the warm-up.
    warm: (u64, u64, u64),
}

struct Core {
    policy: Instance,
    pager: Pager,
}

impl Consumer for Core {
    fn merged(&mut self, segment: &Segment, piece: &Piece) -> bool {
        self.policy.0.take_merged(&mut self.pager, segment, &piece.merged)
    }

    fn each(&mut self, segment: &Segment, stretch: &Stretch) {
        self.policy.0.take_each(&mut self.pager, segment, stretch);
    }
}

fn asks_for_huge_pages(config: &Config) -> bool {
    config.view.huge.mode != HugeMode::Never || !config.view.huge.mappings.is_empty()
}

impl<'a> Machine<'a> {
    /// `frames` includes the wired ones. If those are all, the machine is starved from the start.
    pub fn new(
        config: &'a Config,
        frames: Frames,
        model: Model,
        observer: Option<&'a mut dyn Observer>,
    ) -> Result<Self> {
        let left =
            frames.limit().map_or(u64::MAX, |frames| frames.saturating_sub(config.paging.wired));
        let pager = Pager::new(config, left, model == Model::Linux, observer.is_some());
        let policy = config.policy.build(Frames::new(pager.share as u64)?);
        let mut translations = Vec::new();
        if let Some(spec) = &config.tlb {
            let tlb = || {
                let tlb = Tlb::new(spec, config.view.page_size.bytes());
                tlb.map_err(|error| Error::Invalid(error.to_string()))
            };
            translations.push(Translation::new(tlb()?, true, observer.is_some()));
            if asks_for_huge_pages(config) {
                translations.push(Translation::new(tlb()?, false, false));
            }
        }
        Ok(Self {
            config,
            core: Core { policy, pager },
            descent: Descent::for_policy(),
            translations,
            watch: observer.map(|observer| Watch::new(observer, config.view.warmup)),
            prefetched: 0,
            warm: (0, 0, 0),
        })
    }

    /// The least memory that a machine takes for each page id.
    fn bytes_per_page(config: &Config) -> u64 {
        let (flags, policy, tlb) = (2, 4, 12);
        flags + policy + if config.tlb.is_some() { tlb } else { 0 }
    }

    fn references(&mut self, batch: &Batch, segment: &Segment) {
        self.core.pager.wind(&*self.core.policy);
        let repeats = self.core.policy.repeats();
        // One merging serves the policy and the TLBs.
        let needs_counts =
            repeats == Repeats::Counted || self.translations.iter().any(Translation::needs_counts);
        let detail = if needs_counts { Detail::Full } else { Detail::LastUses };
        if repeats >= Repeats::Counted {
            self.descent.feed(segment, detail, &mut self.core);
        } else {
            self.core.each(segment, &Stretch::all_of(segment));
        }
        let notes = &mut self.core.pager.ram.notes;
        for translation in &mut self.translations {
            translation.segment(segment, detail, notes);
        }
        if let Some(watch) = &mut self.watch {
            let walks = self.translations.first().and_then(|first| first.walks.as_deref());
            watch.segment(batch, segment, notes, walks.unwrap_or_default());
        }
        notes.clear();
    }

    fn change(&mut self, change: &Change) {
        let (policy, pager) = (&mut *self.core.policy, &mut self.core.pager);
        match *change {
            Change::Page(PageChange::Free(page)) => pager.free(policy, page),
            Change::Page(PageChange::Pin(page)) => pager.pin(policy, page),
            Change::Page(PageChange::Unpin(page)) => pager.unpin(policy, page),
            Change::FileBacked { page, shared } => {
                pager.ram.set(page, FROM_FILE | if shared { TO_FILE } else { 0 });
            }
            Change::Copy { from, to } => {
                let reads = !pager.ram.is(from, RESIDENT | POOLED) && pager.is_on_device(from);
                pager.ram.set(to, COPY | if reads { COPY_READS } else { 0 });
            }
            Change::Discard(page) => {
                if pager.ram.is(page, DIRTY) && pager.ram.is(page, HELD) {
                    policy.cleaned(page);
                }
                pager.ram.forget_writes(page);
                pager.ram.clear(page, SWAPPED | FROM_FILE);
            }
            Change::Prefetch(page) => self.prefetched += u64::from(pager.prefetch(policy, page)),
            Change::PageOut(page) => pager.page_out(policy, page),
            Change::Sync(page) => pager.clean(policy, page),
            Change::EndRequest => {
                pager.ram.tally.work.background_reads.add(std::mem::take(&mut self.prefetched));
                pager.ram.send_writes(false);
            }
            Change::Place { page, place } => {
                pager.prepager.iter_mut().for_each(|prepager| prepager.place(page, place));
            }
            Change::Buffer => pager.start_buffer(),
            Change::EndTransfer => pager.end_transfer(policy),
            Change::Join { page, region } => pager.join(page, region),
            Change::Dissolve { region, split } => {
                pager.dissolve(region, split);
                pager.resize(policy);
            }
            Change::Warm { instructions } => {
                self.warm = (pager.ram.now, instructions, policy.hand_steps().unwrap_or(0));
                (pager.ram.tally, pager.ram.settled) = (Tally::default(), pager.ram.now);
                pager.ram.states.iter_mut().for_each(|state| *state &= !PREPAGED);
                pager.regions.most_huge = pager.regions.huge;
                pager.ram.note_peak();
                pager.count_pinned(0);
            }
            _ => {}
        }
        for translation in &mut self.translations {
            translation.change(change);
            pager.ram.notes.iter().for_each(|note| translation.note(note.1));
        }
        if let Some(watch) = &mut self.watch {
            watch.change(change);
            pager.ram.notes.iter().for_each(|note| watch.note(note.1));
        }
        pager.ram.notes.clear();
    }

    /// The counts, or if pins left no frame, the most pages that were locked at once.
    /// `original` is the length of the trace that this one was reduced from.
    pub fn finish(mut self, totals: Totals, original: Option<u64>) -> Result<Counts, u64> {
        let pager = &mut self.core.pager;
        if pager.starved {
            return Err(pager.most_locked);
        }
        pager.ram.now = totals.references;
        pager.ram.settle();
        let (mut tally, page_size) = (pager.ram.tally, self.config.view.page_size);
        // Only a tick tells which pages expired at the last reference. Nothing else of it counts.
        if self.core.policy.next_tick() <= totals.references && totals.references > 0 {
            self.core.policy.tick(&mut pager.ram);
            tally.space_time = pager.ram.tally.space_time;
        }
        let references = totals.references - self.warm.0;
        let instructions = totals.instructions - self.warm.1;
        let ratio = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
        let hand_steps = self.core.policy.hand_steps().map(|steps| steps - self.warm.2);
        let mut tlbs =
            self.translations.iter().map(|translation| translation.tlb.stats(instructions));
        let (tlb, base_tlb) = (tlbs.next(), tlbs.next());
        let bytes = |pages: u64| pages.saturating_mul(page_size.bytes());
        let huge = HugeCounts {
            peak_bytes: bytes(pager.regions.most_huge),
            bloat_bytes: bytes(tally.peak_resident - tally.peak_needed),
            walks_saved: (tlb.as_ref().zip(base_tlb))
                .map(|(huge, base)| base.walks.wrapping_sub(huge.walks).cast_signed()),
            ..tally.huge
        };
        let mut counts = Counts {
            references: original.filter(|_| self.warm.0 == 0).unwrap_or(references),
            faults: tally.faults,
            cold_faults: tally.cold_faults,
            evictions: tally.evictions,
            writebacks: tally.writebacks,
            pinned_peak: tally.pinned_peak,
            causes: pager.linux.then_some(tally.causes),
            instructions,
            footprint_pages: totals.footprint,
            mean_resident: tally.space_time as f64 / references.max(1) as f64,
            peak_resident: tally.peak_resident,
            space_time: tally.space_time.try_into().unwrap_or(u64::MAX),
            soft_faults: tally.soft_faults,
            prepaged: tally.prepaged,
            prepaged_used: tally.prepaged_used,
            prepaged_used_share: ratio(tally.prepaged_used, tally.prepaged),
            hand_steps,
            hand_steps_per_fault: hand_steps.and_then(|steps| ratio(steps, tally.faults)),
            io: pager.linux.then_some(tally.io),
            tlb,
            huge_pages: (asks_for_huge_pages(self.config) || pager.regions.were_used())
                .then_some(huge),
            cost: Default::default(),
        };
        counts.cost = self.config.cost.price(&counts, &tally.work, page_size);
        Ok(counts)
    }
}

impl Machine<'_> {
    pub fn is_done(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.observer.is_done())
    }

    pub fn take(&mut self, batch: &Batch) -> Result<()> {
        let new_pages = batch.pages() - self.core.pager.ram.states.len();
        crate::budget::charge(new_pages as u64 * Self::bytes_per_page(self.config))?;
        self.core.pager.grow(&mut *self.core.policy, batch.pages());
        self.translations.iter_mut().for_each(|translation| translation.grow(batch.pages()));
        self.watch.iter_mut().for_each(Watch::start_batch);
        for segment in batch.segments() {
            self.core.pager.ram.now = segment.times().start;
            segment.changes.iter().for_each(|change| self.change(change));
            if !segment.touches.is_empty() {
                self.references(batch, &segment);
            }
        }
        Ok(())
    }
}
