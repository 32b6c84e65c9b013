//! Replays a trace again to note its first steps.

use std::collections::HashMap;

use anyhow::Result;
use pagetape_formats::open::ReferenceString;
use pagetape_formats::{AccessKind, Trace, VirtAddr};
use pagetape_replay::policy::{StateLog, StatePart};
use pagetape_replay::stream::survey;
use pagetape_replay::{Config, Frames, Observed, Observer, Outcome, PageId, observe};

use super::step::{Part, Step, Translation, Value};

/// No one reads more steps than this.
pub const MOST_STEPS: usize = 1000;

/// The first steps after the warm-up of the replay that gave `outcome`.
pub fn record(
    trace: &dyn Trace,
    mut config: Config,
    outcome: &Outcome,
    labels: Option<&ReferenceString>,
) -> Result<Vec<Step>> {
    if outcome.counts.is_none() {
        return Ok(Vec::new());
    }
    let warmup = match config.view.warmup_time {
        Some(_) => survey(trace, &config.view)?.warmup,
        None => config.view.warmup,
    };
    let states = StateLog::new(warmup, MOST_STEPS);
    config.policy = states.attach(&config.policy);
    config.memory = outcome.frames.map_or(Ok(Frames::UNLIMITED), Frames::new)?.into();
    let mut recorder = Recorder {
        config: &config,
        labels,
        address_unit: trace.metadata().address_unit,
        states,
        memory: Memory::default(),
        steps: Vec::new(),
    };
    observe(trace, &config, &mut recorder)?;
    Ok(recorder.steps)
}

struct Recorder<'a> {
    config: &'a Config,
    labels: Option<&'a ReferenceString>,
    address_unit: u64,
    states: StateLog,
    memory: Memory,
    steps: Vec<Step>,
}

#[derive(Default)]
struct Memory {
    names: HashMap<PageId, String>,
    frames: Vec<Option<PageId>>,
    frame_of: HashMap<PageId, u32>,
    /// Since the last reference.
    evicted: Vec<String>,
    written_back: Vec<String>,
}

impl Memory {
    /// A page that was prepaged has shown no address yet.
    fn name_of(&self, page: PageId) -> String {
        self.names.get(&page).cloned().unwrap_or("?".into())
    }

    fn by_frame<T>(&self, value: impl Fn(PageId) -> Option<T>) -> Vec<Option<T>> {
        self.frames.iter().take(MOST_STEPS).map(|page| page.and_then(&value)).collect()
    }

    fn part(&self, part: &StatePart) -> Option<Part> {
        Some(match part {
            StatePart::PerPage(values) => {
                let values: HashMap<_, _> = values.iter().cloned().collect();
                Part::ByFrame(self.by_frame(|page| values.get(&page).cloned().map(Value)))
            }
            StatePart::List(pages) => {
                Part::List(pages.iter().take(MOST_STEPS).map(|&page| self.name_of(page)).collect())
            }
            StatePart::Hand(page) => {
                Part::Hand(page.and_then(|page| self.frame_of.get(&page).copied()))
            }
            StatePart::Number(number) => Part::Number(*number),
            _ => return None,
        })
    }
}

impl Recorder<'_> {
    fn name(&self, address: VirtAddr) -> String {
        let page = self.config.view.page_size.page_of(address.0);
        match self.labels.and_then(|labels| labels.label(address)) {
            Some(label) => label.into(),
            None if self.labels.is_some() || self.address_unit > 1 => page.to_string(),
            None => format!("{page:#x}"),
        }
    }

    /// A trace of page numbers has nothing to translate.
    fn translation(&self, VirtAddr(address): VirtAddr, frame: Option<u32>) -> Option<Translation> {
        let page_size = self.config.view.page_size.bytes();
        let offset = address % page_size;
        let physical = |frame| u64::from(frame).checked_mul(page_size)?.checked_add(offset);
        let physical_address = frame.and_then(physical);
        (self.address_unit == 1 && page_size > 1).then_some(Translation {
            address,
            offset,
            physical_address,
        })
    }
}

impl Observer for Recorder<'_> {
    fn wants_hits(&self) -> bool {
        true
    }

    fn is_done(&self) -> bool {
        self.steps.len() >= MOST_STEPS
    }

    fn reference(&mut self, seen: &Observed) {
        let evicted = std::mem::take(&mut self.memory.evicted);
        let written_back = std::mem::take(&mut self.memory.written_back);
        if self.is_done() {
            return;
        }
        let page = self.name(seen.address);
        self.memory.names.insert(seen.page, page.clone());
        if !seen.counted {
            return;
        }
        let (memory, state) = (&self.memory, self.states.take(seen.time).unwrap_or_default());
        let frame = memory.frame_of.get(&seen.page).copied();
        let parts = state.parts().iter();
        self.steps.push(Step {
            time: seen.time,
            page,
            write: seen.kind == AccessKind::Store,
            fault: seen.fault,
            evicted,
            written_back,
            frames: memory.by_frame(|page| Some(memory.name_of(page))),
            frame,
            translation: self.translation(seen.address, frame),
            tlb_hit: self.config.tlb.as_ref().map(|_| !seen.walk),
            state: parts.filter_map(|(name, it)| Some((name.clone(), memory.part(it)?))).collect(),
        });
    }

    fn loaded(&mut self, page: PageId, frame: u32) {
        let frames = &mut self.memory.frames;
        frames.resize(frames.len().max(frame as usize + 1), None);
        frames[frame as usize] = Some(page);
        self.memory.frame_of.insert(page, frame);
    }

    fn unloaded(&mut self, page: PageId, frame: u32) {
        self.memory.frames[frame as usize] = None;
        self.memory.frame_of.remove(&page);
        self.memory.evicted.push(self.memory.name_of(page));
    }

    fn written_back(&mut self, page: PageId) {
        self.memory.written_back.push(self.memory.name_of(page));
    }
}
