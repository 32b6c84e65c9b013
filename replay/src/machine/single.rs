//! The machine of a replay: a policy, its memory and its TLBs.

use super::translation::Translation;
use super::watch::Watch;
use crate::memory::{MemoryManager, Page, Ram};
use crate::policy::{Instance, Repeats};
use crate::stream::{Batch, Change, Consumer, Descent, Detail, Piece, Segment, Stretch, Totals};
use crate::tlb::Tlb;
use crate::{Config, Counts, Error, Frames, HugeCounts, Model, Observer, Result, budget};

pub(crate) struct Machine<'a> {
    config: &'a Config,
    core: Core,
    descent: Descent,
    /// The TLBs, and from the first huge page that was asked for on, the same TLBs without them.
    translations: Vec<Translation>,
    watch: Option<Watch<'a>>,
    model: Model,
    /// The references, instructions and hand steps of the warm-up.
    warm: (u64, u64, u64),
}

struct Core {
    policy: Instance,
    memory: MemoryManager,
}

impl Consumer for Core {
    fn merged(&mut self, segment: &Segment, piece: &Piece) -> bool {
        self.policy.0.take_merged(&mut self.memory, segment, &piece.merged)
    }

    fn each(&mut self, segment: &Segment, stretch: &Stretch) {
        self.policy.0.take_each(&mut self.memory, segment, stretch);
    }
}

impl<'a> Machine<'a> {
    /// `frames` includes the wired ones. If those are all, the machine is starved from the start.
    /// It is one of `sharers` analyses that take the same batches.
    pub fn new(
        config: &'a Config,
        frames: Frames,
        model: Model,
        observer: Option<&'a mut dyn Observer>,
        sharers: usize,
    ) -> Result<Self> {
        let left =
            frames.limit().map_or(u64::MAX, |frames| frames.saturating_sub(config.paging.wired));
        let ram = Ram::new(config.tlb.is_some(), model != Model::Flat, observer.is_some());
        let mut memory = MemoryManager::new(ram, left, &config.paging);
        memory.next_uses = config.policy.definition().looks_ahead.then(Vec::new);
        let policy = config.policy.build(Frames::new(memory.share as u64)?);
        let mut translations = Vec::new();
        if let Some(spec) = &config.tlb {
            let tlb = Tlb::new(spec, config.view.page_size.bytes());
            let tlb = tlb.map_err(|error| Error::Invalid(error.to_string()))?;
            translations.push(Translation::new(tlb, observer.is_some()));
        }
        Ok(Self {
            config,
            core: Core { policy, memory },
            descent: Descent::for_policy(sharers),
            translations,
            watch: observer.map(|observer| Watch::new(observer, !config.view.has_warmup())),
            model,
            warm: (0, 0, 0),
        })
    }

    /// The least memory that a machine takes for each page id.
    fn bytes_per_page(config: &Config) -> u64 {
        let (flags, policy, tlb) = (size_of::<Page>() as u64, 4, 12);
        flags + policy + if config.tlb.is_some() { tlb } else { 0 }
    }

    fn references(&mut self, batch: &Batch, segment: &Segment) {
        self.core.memory.update_deadline(&*self.core.policy.0);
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
        let notes = &mut self.core.memory.ram.notes;
        for translation in &mut self.translations {
            translation.segment(segment, detail, notes);
        }
        if let Some(watch) = &mut self.watch {
            let walks = self.translations.first().and_then(|first| first.walks.as_deref());
            watch.segment(batch, segment, notes, walks.unwrap_or_default());
        }
        notes.clear();
    }

    fn change(&mut self, segment: &Segment, index: usize) {
        let (Core { policy, memory }, change) = (&mut self.core, &segment.changes[index]);
        if let Change::Warm { instructions } = *change {
            self.warm = (memory.ram.now, instructions, policy.hand_steps().unwrap_or(0));
        }
        if let (Change::Join { .. }, [only]) = (change, &self.translations[..])
            && self.config.view.huge.are_asked_for()
        {
            self.translations.push(only.for_base_pages());
        }
        if let Change::Preload { page, .. } = *change {
            memory
                .next_uses
                .iter_mut()
                .for_each(|all| all[page.index()] = segment.next_use_of_change(index));
            let hand_steps = policy.hand_steps().unwrap_or(0);
            memory.apply(&mut *policy.0, change);
            self.warm.2 += policy.hand_steps().unwrap_or(0) - hand_steps;
        } else {
            memory.apply(&mut *policy.0, change);
        }
        for translation in &mut self.translations {
            translation.change(change);
            memory.ram.notes.iter().for_each(|note| translation.note(note.1));
        }
        if let Some(watch) = &mut self.watch {
            watch.change(change);
            memory.ram.notes.iter().for_each(|note| watch.note(note.1));
        }
        memory.ram.notes.clear();
    }

    /// The counts, or if pins left no frame, the most pages that were locked at once.
    /// `original` is the length of the trace that this one was reduced from.
    pub fn finish(mut self, totals: Totals, original: Option<u64>) -> Result<Counts, u64> {
        let memory = &mut self.core.memory;
        if memory.starved {
            return Err(memory.most_locked);
        }
        memory.ram.now = totals.references;
        memory.ram.sum_space_time();
        let (mut counters, page_size) = (memory.ram.counters, self.config.view.page_size);
        let huge = memory.regions.counts(&memory.ram, page_size);
        // Only a tick tells which pages expired at the last reference. Nothing else of it counts.
        if self.core.policy.next_tick() <= totals.references && totals.references > 0 {
            self.core.policy.tick(&mut memory.ram);
            counters.space_time = memory.ram.counters.space_time;
        }
        let references = totals.references - self.warm.0;
        let instructions = totals.instructions - self.warm.1;
        let ratio = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
        let hand_steps = self.core.policy.hand_steps().map(|steps| steps - self.warm.2);
        let mut tlbs =
            self.translations.iter().map(|translation| translation.tlb.stats(instructions));
        let (tlb, base_tlb) = (tlbs.next(), tlbs.next());
        let base_tlb = base_tlb.as_ref().or(tlb.as_ref());
        let huge = HugeCounts {
            walks_saved: (tlb
                .as_ref()
                .zip(base_tlb)
                .filter(|_| self.config.view.huge.are_asked_for()))
            .map(|(huge, base)| base.walks.wrapping_sub(huge.walks).cast_signed()),
            ..huge
        };
        let has_causes = self.model != Model::Flat;
        let mut counts = Counts {
            references: original.filter(|_| self.warm.0 == 0).unwrap_or(references),
            faults: counters.faults,
            cold_faults: counters.cold_faults,
            evictions: counters.evictions,
            writebacks: counters.writebacks,
            pinned_peak: counters.pinned_peak,
            causes: has_causes.then_some(counters.causes),
            instructions,
            footprint_pages: totals.footprint,
            preloaded_pages: totals.preloads().0,
            untouched_pages: totals.preloads().1,
            mean_resident: counters.space_time as f64 / references.max(1) as f64,
            peak_resident: counters.peak_resident,
            space_time: counters.space_time.try_into().unwrap_or(u64::MAX),
            soft_faults: counters.soft_faults,
            prepaged: counters.prepaged,
            prepaged_used: counters.prepaged_used,
            prepaged_used_share: ratio(counters.prepaged_used, counters.prepaged),
            hand_steps,
            hand_steps_per_fault: hand_steps.and_then(|steps| ratio(steps, counters.faults)),
            io: has_causes.then_some(counters.io),
            tlb,
            huge_pages: (self.config.view.huge.are_asked_for() || memory.regions.were_used())
                .then_some(huge),
            cost: Default::default(),
        };
        counts.cost = self.config.cost.price(&counts, &counters.work, page_size);
        Ok(counts)
    }

    pub fn is_done(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.observer.is_done())
    }

    pub fn take(&mut self, batch: &Batch) -> Result<()> {
        let new_pages = batch.pages() - self.core.memory.ram.pages.len();
        if new_pages > 0 {
            budget::charge(new_pages as u64 * Self::bytes_per_page(self.config))?;
            self.core.policy.grow(batch.pages());
            self.core.memory.grow(batch.pages(), Page::new_under(self.model));
        }
        self.translations.iter_mut().for_each(|translation| translation.grow(batch.pages()));
        self.watch.iter_mut().for_each(Watch::start_batch);
        for segment in batch.segments() {
            self.core.memory.ram.now = segment.times().start;
            (0..segment.changes.len()).for_each(|index| self.change(&segment, index));
            if !segment.touches.is_empty() {
                self.references(batch, &segment);
            }
        }
        Ok(())
    }
}
